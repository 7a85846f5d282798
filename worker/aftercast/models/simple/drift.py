"""The random walk with drift: the line through the first value and the last, carried on.

ŷ(h) = y_n + h·(y_n − y₁)/(n − 1)
"""

from math import isnan
from typing import Literal

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import HORIZON
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner

FIRST_TICK, FIRST, LAST_TICK, LAST, CELLS = range(5)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not isnan(y):
        if not state[FIRST_TICK]:
            state[FIRST_TICK], state[FIRST] = tick, y
        state[LAST_TICK], state[LAST] = tick, y


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[LAST_TICK] > state[FIRST_TICK]:
        slope = (state[LAST] - state[FIRST]) / (state[LAST_TICK] - state[FIRST_TICK])
        for h in range(int(spec[HORIZON])):
            mean[h] = state[LAST] + (tick + 1 + h - state[LAST_TICK]) * slope


class Drift(Learner):
    """The last value, plus the mean change per step since the first."""

    kind: Literal["drift"] = "drift"

    def node(self, shape: Shape) -> Node:
        return Node(self.label, update, forecast, CELLS)
