"""An outside source's forecasts, which arrive as `f.<name>`. The model sleeps when none came."""

from math import isnan
from typing import Literal

from pydantic import Field

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells
from aftercast.models.base import Model, Node, Shape

PRESENT, OFFERED, CELLS = range(3)


@helper
def offer(state: Cells, value: float) -> None:
    """Take the source's forecast of the series' next value."""
    state[PRESENT], state[OFFERED] = 1.0, value


@helper
def withdraw(state: Cells) -> None:
    state[PRESENT] = 0.0


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not isnan(y):
        state[PRESENT] = 0.0


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[PRESENT]:
        mean[0] = state[OFFERED]


class External(Model):
    """Forecasts made elsewhere. In the output the model goes by the source's name."""

    examples = ({"name": "source"},)

    kind: Literal["external"] = "external"
    name: str = Field(min_length=1, max_length=64)
    """The source: its forecasts arrive in the field `f.<name>`."""

    def node(self, shape: Shape) -> Node:
        return Node(self.name, update, forecast, CELLS, source=self.name)
