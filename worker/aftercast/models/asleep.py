"""The place in the bank of a seasonal model whose series has no season."""

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.models.base import LIKELIHOOD_CELLS, Node


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    pass


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    pass


def asleep(name: str, *, likelihood: bool = False) -> Node:
    return Node(name, update, forecast, LIKELIHOOD_CELLS if likelihood else 0, likelihood=likelihood)
