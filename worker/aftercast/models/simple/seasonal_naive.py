"""The seasonal naive forecast: each value equals the latest one of its phase."""

from math import isnan
from typing import Literal

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import HORIZON, SEASON
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner

#: Each phase has these cells.
SEEN, LAST, CELLS = range(3)


@helper
def phase_of(state: Cells, spec: Cells, tick: int) -> Cells:
    return at(state, CELLS * (tick % int(spec[SEASON])))


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not isnan(y):
        phase = phase_of(state, spec, tick)
        phase[SEEN], phase[LAST] = 1.0, y


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    for h in range(int(spec[HORIZON])):
        phase = phase_of(state, spec, tick + 1 + h)
        if phase[SEEN]:
            mean[h] = phase[LAST]


class SeasonalNaive(Learner):
    """The value one season ago. Without a season, the last value."""

    kind: Literal["seasonal_naive"] = "seasonal_naive"

    def node(self, shape: Shape) -> Node:
        return Node(self.label, update, forecast, CELLS * shape.season, period=shape.season)
