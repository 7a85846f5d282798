"""Holt-Winters smoothing (Winters 1960), with a damped trend (Gardner & McKenzie 1985).

    level  ← α·(y ⊖ index) + (1 − α)·(level + φ·trend)
    trend  ← β·(change in level) + (1 − β)·φ·trend
    index  ← γ·(y ⊖ level) + (1 − γ)·index
    ŷ(h)   = (level + (φ + … + φ^h)·trend) ⊕ index

⊕ and ⊖ are + and − for an additive season, × and ÷ for a multiplicative one. The first season sets the
level to its mean and the indices to its values ⊖ that mean. The trend starts at zero.
"""

from math import isnan
from typing import Literal, Self

from pydantic import Field, model_validator

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import HORIZON, PARAMS
from aftercast.models.asleep import asleep
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner
from aftercast.models.positive import rest

READY, FIRST_TICK, COUNT, REST, LEVEL, TREND, INDICES = range(7)
ALPHA, BETA, GAMMA, PHI, PERIOD, MULTIPLY, WARM_UP = range(PARAMS, PARAMS + 7)


@helper
def start(state: Cells, spec: Cells, tick: int, y: float) -> None:
    """Collect the first season in the indices. A missing step repeats the value before it."""
    period, index = int(spec[PERIOD]), at(state, INDICES)
    if not state[FIRST_TICK]:
        if isnan(y):
            return
        state[FIRST_TICK] = tick
    state[LEVEL] = index[tick % period] = state[LEVEL] if isnan(y) else y
    if tick - state[FIRST_TICK] + 1 < period:
        return
    offset = 0.0
    for phase in range(period):
        offset += index[phase] - state[LEVEL]
    state[LEVEL] += offset / period
    for phase in range(period):
        index[phase] = index[phase] / state[LEVEL] if spec[MULTIPLY] else index[phase] - state[LEVEL]
    state[READY] = 1.0


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if spec[MULTIPLY]:
        y = rest(at(state, REST), spec, y)
    if not state[READY]:
        start(state, spec, tick, y)
        return
    state[TREND] *= spec[PHI]
    state[LEVEL] += state[TREND]
    if isnan(y):
        return
    state[COUNT] += 1.0
    index = at(state, INDICES + (tick % int(spec[PERIOD]) if spec[PERIOD] > 1.0 else 0))
    beta = max(spec[BETA], spec[WARM_UP] / (state[COUNT] + 1.0))
    step = spec[ALPHA] * ((y / index[0] if spec[MULTIPLY] else y - index[0]) - state[LEVEL])
    state[LEVEL] += step
    state[TREND] += beta * step
    if not spec[MULTIPLY]:
        index[0] += spec[GAMMA] * (y - state[LEVEL] - index[0])
    elif state[LEVEL] > 0.0:
        index[0] += spec[GAMMA] * (y / state[LEVEL] - index[0])


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if not state[READY] or state[REST]:
        return
    level, trend = state[LEVEL], state[TREND]
    for h in range(int(spec[HORIZON])):
        trend *= spec[PHI]
        level += trend
        index = state[INDICES + ((tick + 1 + h) % int(spec[PERIOD]) if spec[PERIOD] > 1.0 else 0)]
        mean[h] = level * index if spec[MULTIPLY] else level + index


class HoltWinters(Learner):
    """A level with an optional damped trend and an optional season."""

    examples = (
        {"alpha": 0.5, "beta": 0.1, "phi": 0.9},
        {"alpha": 0.3, "beta": 0.1, "gamma": 0.2, "seasonal": "additive"},
        {"alpha": 0.3, "beta": 0.1, "gamma": 0.2, "seasonal": "multiplicative"},
    )

    kind: Literal["holt_winters"] = "holt_winters"
    alpha: float = Field(gt=0, le=1)
    """Smoothing of the level."""
    beta: float = Field(0.0, ge=0, le=1)
    """Smoothing of the trend; 0 for no trend."""
    gamma: float = Field(0.0, ge=0, le=1)
    """Smoothing of the seasonal indices."""
    phi: float = Field(1.0, gt=0, le=1)
    """Damping of the trend; 1 for none."""
    seasonal: Literal["none", "additive", "multiplicative"] = "none"
    warm_up: bool = False
    """Use max(beta, 1/n), so that a young series' trend is found quickly."""

    @model_validator(mode="after")
    def _gamma_needs_a_season(self) -> Self:
        if self.gamma and self.seasonal == "none":
            raise ValueError('gamma needs seasonal = "additive" or "multiplicative"')
        return self

    def node(self, shape: Shape) -> Node:
        period = 1 if self.seasonal == "none" else shape.season
        if self.seasonal != "none" and period == 1:
            return asleep(self.label)
        multiply = self.seasonal == "multiplicative"
        params = (self.alpha, self.beta, self.gamma, self.phi, period, multiply, self.warm_up)
        return Node(self.label, update, forecast, INDICES + period, params, period=period)
