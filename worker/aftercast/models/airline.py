"""The airline model, ARIMA(0,1,1)(0,1,1) (Box & Jenkins 1970), at fixed parameters.

    (1 − B)(1 − B^m)·y = (1 − θB)(1 − ΘB^m)·e

Each pair of factors is an exponential smoother, so the filter needs one cell a phase and no lagged errors:

    u = y − base[phase]        base[phase] ← base[phase] + (1 − Θ)·u
    e = u − level              level ← level + (1 − θ)·e
"""

from math import isnan
from typing import Literal

from pydantic import Field

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import HORIZON, PARAMS
from aftercast.models.asleep import asleep
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner

FIRST_TICK, COUNT, LAST, LEVEL, BASES = range(5)
THETA, SEASONAL_THETA, PERIOD = range(PARAMS, PARAMS + 3)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not state[FIRST_TICK]:
        if isnan(y):
            return
        state[FIRST_TICK] = tick
    base = at(state, BASES + tick % int(spec[PERIOD]))
    if tick - state[FIRST_TICK] < spec[PERIOD]:
        state[LAST] = base[0] = state[LAST] if isnan(y) else y
        return
    u = state[LEVEL]
    if not isnan(y):
        u = y - base[0]
        state[COUNT] += 1.0
        state[LEVEL] += max(1.0 - spec[THETA], 1.0 / state[COUNT]) * (u - state[LEVEL])
    base[0] += (1.0 - spec[SEASONAL_THETA]) * u


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if not state[COUNT]:
        return
    period = int(spec[PERIOD])
    for h in range(int(spec[HORIZON])):
        if h < period:
            mean[h] = state[BASES + (tick + 1 + h) % period] + state[LEVEL]
        else:
            mean[h] = mean[h - period] + (1.0 - spec[SEASONAL_THETA]) * state[LEVEL]


class Airline(Learner):
    """Seasonal ARIMA(0,1,1)(0,1,1) at fixed parameters."""

    kind: Literal["airline"] = "airline"
    theta: float = Field(0.4, gt=-1, lt=1)
    """θ, in Box and Jenkins's sign: 0 follows each change at once."""
    seasonal_theta: float = Field(0.6, gt=-1, lt=1)
    """Θ: 0 repeats the last season, and values near 1 average many."""

    def node(self, shape: Shape) -> Node:
        if shape.season == 1:
            return asleep(self.label)
        params = (self.theta, self.seasonal_theta, shape.season)
        return Node(self.label, update, forecast, BASES + shape.season, params, period=shape.season)
