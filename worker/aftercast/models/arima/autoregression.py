"""The filter that the estimated autoregressions share. They differ in how they fill its leading cells.

    z = c + φ₁z₋₁ + … + φ_p z₋p + e,  with z = y − origin

The variance h steps ahead is σ²·Σψ_i² over i < h, where ψ₀ = 1 and ψ_i = φ₁ψ_{i−1} + … + φ_p ψ_{i−p}.
"""

from math import isnan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import HORIZON, PARAMS, fill
from aftercast.models.base import LIKELIHOOD_CELLS

READY, STATIONARY, ORIGIN, VARIANCE, INTERCEPT, COEFFICIENTS = range(LIKELIHOOD_CELLS, LIKELIHOOD_CELLS + 6)
#: The order p, and where in the state a flag is set by the first value. The p latest values follow the flag,
#: newest first.
P, SEEN_AT, OWN_PARAMS = range(PARAMS, PARAMS + 3)


@helper
def remember(state: Cells, spec: Cells, y: float) -> None:
    """Take in a value. A missing one is replaced by its forecast, unless forecasts could run away."""
    p, seen = int(spec[P]), at(state, spec[SEEN_AT])
    recent = at(seen, 1)
    if not seen[0] and not isnan(y):
        seen[0] = 1.0
        fill(recent, p, y)
    if not seen[0] or not p:
        return
    if isnan(y):
        y = recent[0]
        if state[STATIONARY]:
            y = state[ORIGIN] + state[INTERCEPT]
            for i in range(p):
                y += state[COEFFICIENTS + i] * (recent[i] - state[ORIGIN])
    for i in range(p - 1, 0, -1):
        recent[i] = recent[i - 1]
    recent[0] = y


@helper
def project(state: Cells, spec: Cells, equation: Cells, z: Cells, spread: Cells) -> None:
    """Fill z with the forecasts, and `spread` with Σψ², for an `equation` of c and then the φ."""
    p, horizon, recent = int(spec[P]), int(spec[HORIZON]), at(state, spec[SEEN_AT] + 1)
    psi = spread
    for h in range(horizon):
        z[h], psi[h] = equation[0], 0.0 if h else 1.0
        for lag in range(1, p + 1):
            z[h] += equation[lag] * (z[h - lag] if lag <= h else recent[lag - h - 1] - state[ORIGIN])
            psi[h] += equation[lag] * psi[h - lag] if lag <= h else 0.0
    for h in range(1, horizon):
        spread[h] = spread[h - 1] + psi[h] ** 2


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    remember(state, spec, y)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[READY] and state[int(spec[SEEN_AT])]:
        project(state, spec, at(state, INTERCEPT), mean, variance)
        for h in range(int(spec[HORIZON])):
            mean[h] += state[ORIGIN]
            variance[h] *= state[VARIANCE]


def lagged(z: Floats, p: int) -> tuple[Floats, Floats]:
    """The regressors 1, z₋₁ … z₋p and their targets, less the rows in which a value is missing."""
    rows = np.lib.stride_tricks.sliding_window_view(z, p + 1)[:, ::-1]
    rows = rows[~np.isnan(rows).any(axis=1)]
    return np.column_stack([np.ones(len(rows)), rows[:, 1:]]), rows[:, 0]


def leading_cells(origin: float, scale: float, equation: Floats, variance: float) -> Floats:
    """The filter's cells for an equation and a variance that were estimated on (y − origin)/scale."""
    cells = np.concatenate([np.zeros(INTERCEPT), [scale * equation[0]], equation[1:]])
    stationary = (np.abs(np.roots([1.0, *-equation[1:]])) < 1.0).all()
    cells[[READY, STATIONARY, ORIGIN, VARIANCE]] = 1.0, stationary, origin, variance * scale**2
    return cells
