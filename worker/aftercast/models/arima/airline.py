"""The airline model, ARIMA(0,1,1)(0,1,1) (Box & Jenkins 1970), at fixed parameters.

    (1 − B)(1 − B^m)·y = (1 − θB)(1 − ΘB^m)·e

Each pair of factors is an exponential smoother, so the filter needs one cell a phase and no lagged errors:

    u = y − level              level ← level + (1 − θ)·u
    e = u − offset[phase]      offset[phase] ← offset[phase] + (1 − Θ)·e

Both smoothers start as plain means. In the multiplicative form the offsets are shares of the level.
The robust form clips e, so that a spike or a jump is not forecast again a season later. The bound grows with
the offset, so a peak that does recur is learned within a few seasons. Its path also leaves out the drift that
the first season put in the offsets, which is mostly the level's way from the first value to the middle.
"""

from dataclasses import replace
from math import isnan, log
from typing import Literal

from pydantic import Field

from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import HORIZON, PARAMS, SIZE
from aftercast.models.asleep import asleep
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner
from aftercast.models.positive import rest

COUNT, REST, LEVEL, USUAL, OFFSETS = range(5)
THETA, SEASONAL_THETA, PERIOD, MULTIPLY, ROBUST = range(PARAMS, PARAMS + 5)

#: In the robust form, e is clipped at CLIP times the mean |e| (USUAL) of about the last MEMORY steps.
CLIP, MEMORY = 6.0, 100.0
#: The first season no longer matters once its share of the offsets is below this.
FORGOTTEN = 0.05
#: Finding that drift reads every offset at every step, and over a longer season it is slow to add up.
LONGEST_CORRECTED = 168.0


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if spec[MULTIPLY]:
        y = rest(at(state, REST), spec, y)
    offset, unit = at(state, OFFSETS + tick % int(spec[PERIOD])), state[LEVEL] if spec[MULTIPLY] else 1.0
    if isnan(y):
        state[LEVEL] += (1.0 - spec[THETA]) * offset[0] * unit
        return
    u = y - state[LEVEL]
    if state[COUNT]:
        seasons = whole(state[COUNT] - 1.0, ANY) // int(spec[PERIOD]) + 1
        e = u / unit - offset[0]
        if spec[ROBUST] and state[COUNT] > 6.0 and state[USUAL]:
            bound = CLIP * state[USUAL] + 2.0 * abs(offset[0])
            e = min(max(e, -bound), bound)
        state[USUAL] += (abs(e) - state[USUAL]) / min(state[COUNT], MEMORY)
        offset[0] += max(1.0 - spec[SEASONAL_THETA], 1.0 / seasons) * e
    state[COUNT] += 1.0
    state[LEVEL] += (1.0 if state[COUNT] == 1.0 else max(1.0 - spec[THETA], 1.0 / state[COUNT])) * u


@helper
def false_drift(state: Cells, spec: Cells) -> float:
    """The part of the offsets' mean that is left from the first season, when the level was still settling."""
    seasons, gain = (state[COUNT] - 1.0) / spec[PERIOD], 1.0 - spec[THETA]
    share = min(1.0 / seasons, spec[SEASONAL_THETA] ** (seasons - 1.0))
    if share < FORGOTTEN or spec[PERIOD] > LONGEST_CORRECTED:
        return 0.0
    total, growth = 0.0, 1.0
    for phase in range(int(spec[PERIOD])):
        total, growth = total + state[OFFSETS + phase], growth * (1.0 + gain * state[OFFSETS + phase])
    return share * (log(growth) / gain if spec[MULTIPLY] else total) / spec[PERIOD]


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[COUNT] <= spec[PERIOD] or state[REST] or spec[SIZE] < OFFSETS + spec[PERIOD]:
        return
    level, excess = state[LEVEL], false_drift(state, spec) if spec[ROBUST] and spec[HORIZON] > 1.0 else 0.0
    for h in range(int(spec[HORIZON])):
        unit = level if spec[MULTIPLY] else 1.0
        u = state[OFFSETS + (tick + 1 + h) % int(spec[PERIOD])] * unit
        mean[h] = level + u
        level += (1.0 - spec[THETA]) * (u - excess * unit)


def airline(
    name: str,
    theta: float,
    seasonal_theta: float,
    period: int,
    *,
    multiply: bool = False,
    robust: bool = True,
) -> Node:
    params = (theta, seasonal_theta, period, multiply, robust)
    node = Node(name, update, forecast, OFFSETS + period, params, period=period, levels=(LEVEL,))
    return replace(node, multiplicative=multiply, used_by=lambda tick: OFFSETS + tick + 1)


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
        return airline(self.label, self.theta, self.seasonal_theta, shape.season, robust=False)
