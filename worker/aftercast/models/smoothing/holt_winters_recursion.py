"""The Holt-Winters recursion, which the model with given parameters and the fitted one share.

    level  ← α·(y ⊖ index) + (1 − α)·(level + φ·trend)
    trend  ← β·(change in level) + (1 − β)·φ·trend
    index  ← γ·(y ⊖ level) + (1 − γ)·index
    ŷ(h)   = (level + (φ + … + φ^h)·trend) ⊕ index

⊕ and ⊖ are + and − for an additive season, × and ÷ for a multiplicative one. The first season sets the
level to its mean and the indices to its values ⊖ that mean. The trend starts at zero.
"""

from math import isnan

from aftercast.compiled.kernel import inlined
from aftercast.compiled.pointers import Cells, at

READY, FIRST_TICK, COUNT, REST, LEVEL, TREND, INDICES = range(7)
ALPHA, BETA, GAMMA, PHI, PERIOD, MULTIPLY, WARM_UP, PARAMETERS = range(8)


@inlined
def start(state: Cells, params: Cells, tick: int, y: float) -> None:
    """Collect the first season in the indices. A missing step repeats the value before it."""
    period, index = int(params[PERIOD]), at(state, INDICES)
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
        index[phase] = index[phase] / state[LEVEL] if params[MULTIPLY] else index[phase] - state[LEVEL]
    state[READY] = 1.0


@inlined
def smooth(state: Cells, params: Cells, tick: int, y: float) -> None:
    state[TREND] *= params[PHI]
    state[LEVEL] += state[TREND]
    if isnan(y):
        return
    state[COUNT] += 1.0
    index = at(state, INDICES + (tick % int(params[PERIOD]) if params[PERIOD] > 1.0 else 0))
    beta = max(params[BETA], params[WARM_UP] / (state[COUNT] + 1.0))
    step = params[ALPHA] * ((y / index[0] if params[MULTIPLY] else y - index[0]) - state[LEVEL])
    state[LEVEL] += step
    state[TREND] += beta * step
    if not params[MULTIPLY]:
        index[0] += params[GAMMA] * (y - state[LEVEL] - index[0])
    elif state[LEVEL] > 0.0:
        index[0] += params[GAMMA] * (y / state[LEVEL] - index[0])


@inlined
def project(state: Cells, params: Cells, tick: int, horizon: int, mean: Cells) -> None:
    if not state[READY] or state[REST]:
        return
    level, trend = state[LEVEL], state[TREND]
    for h in range(horizon):
        trend *= params[PHI]
        level += trend
        index = state[INDICES + ((tick + 1 + h) % int(params[PERIOD]) if params[PERIOD] > 1.0 else 0)]
        mean[h] = level * index if params[MULTIPLY] else level + index
