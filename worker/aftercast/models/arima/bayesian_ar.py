"""AR(p) with a mean and a flat prior (Zellner 1971).

With b and s² from least squares on ν degrees of freedom, and x the next regressors, the next value is
Student-t around x·b, with the variance s²·(1 + xᵀ(XᵀX)⁻¹x)·ν/(ν − 2).

Later steps average over parameters drawn from the posterior: σ² = ν·s²/χ²_ν and b + σ·R·u, where
RRᵀ = (XᵀX)⁻¹ and u is normal. Each draw's mean and variance are exact, so no errors are simulated. The u
come from one fixed seed, in pairs of opposite sign, and the χ² are evenly spaced quantiles.
"""

from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import HORIZON, SCRATCH, fill
from aftercast.models.arima.autoregression import (
    COEFFICIENTS,
    INTERCEPT,
    ORIGIN,
    OWN_PARAMS,
    READY,
    SEEN_AT,
    VARIANCE,
    P,
    lagged,
    leading_cells,
    project,
    update,
)
from aftercast.models.base import Fit, Node, Shape
from aftercast.models.learner import Learner
from aftercast.models.search import standardised

#: The state starts as in `autoregression.py`, with σ²'s posterior mean as VARIANCE. After the coefficients
#: come R·√VARIANCE, and σ/√VARIANCE for each pair of draws. The spec has each pair's u, from NORMALS on.
NORMALS = OWN_PARAMS
PAIRS = 128
#: With fewer degrees of freedom the predictive distribution has no finite variance.
FEWEST_DEGREES = 3


@helper
def simulate(state: Cells, spec: Cells, mean: Cells, variance: Cells) -> None:
    n, horizon = int(spec[P]) + 1, int(spec[HORIZON])
    root, equation = at(state, INTERCEPT + n), cells_at(spec[SCRATCH])
    sigmas, z, spread = at(root, n * n), at(equation, n), at(equation, n + horizon)
    fill(mean, horizon, 0.0)
    fill(variance, horizon, 0.0)
    for draw in range(2 * PAIRS):
        sigma, u = sigmas[draw // 2] * (-1.0 if draw % 2 else 1.0), at(spec, NORMALS + draw // 2 * n)
        for i in range(n):
            equation[i] = state[INTERCEPT + i]
            for j in range(n):
                equation[i] += sigma * root[i * n + j] * u[j]
        project(state, spec, equation, z, spread)
        for h in range(horizon):
            deviation = z[h] - mean[h]
            mean[h] += deviation / (draw + 1)
            squares = deviation * (z[h] - mean[h]) + state[VARIANCE] * sigma**2 * spread[h]
            variance[h] += squares / (2 * PAIRS)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    seen = at(state, spec[SEEN_AT])
    if not (state[READY] and seen[0]):
        return
    if spec[HORIZON] > 1.0:
        simulate(state, spec, mean, variance)
    n = int(spec[P]) + 1
    root = at(state, INTERCEPT + n)
    mean[0], variance[0] = state[INTERCEPT], state[VARIANCE]
    for j in range(n):
        doubt = root[j]
        for lag in range(1, n):
            doubt += root[lag * n + j] * (seen[lag] - state[ORIGIN])
        variance[0] += doubt**2
    for lag in range(1, n):
        mean[0] += state[INTERCEPT + lag] * (seen[lag] - state[ORIGIN])
    for h in range(int(spec[HORIZON])):
        mean[h] += state[ORIGIN]


def fit(p: int, values: Floats, first_tick: int) -> Fit:
    from scipy.special import chdtri

    z, origin, scale = standardised(values)
    regressors, targets = lagged(z, p)
    freedom = len(targets) - p - 1
    if freedom < FEWEST_DEGREES:
        raise ValueError("too few consecutive values")
    left, singular, right = np.linalg.svd(regressors, full_matrices=False)
    # A direction that the data cannot tell apart from the others is held at zero.
    inverse = np.divide(1.0, singular, out=np.zeros(p + 1), where=singular > 1e-10 * singular[0])
    equation = right.T @ (inverse * (left.T @ targets))
    variance = float(np.sum((targets - regressors @ equation) ** 2)) / (freedom - 2)
    root = np.sqrt(variance) * (right.T * inverse) @ right
    root[0] *= scale
    squares = 1.0 / chdtri(freedom, (np.arange(PAIRS) + 0.5) / PAIRS)
    sigmas = np.sqrt(squares / squares.mean())
    return Fit(np.concatenate([leading_cells(origin, scale, equation, variance), root.ravel(), sigmas]))


def normals(n: int) -> Floats:
    """Each pair's u, adjusted to have exactly the unit covariance. `RandomState`'s stream never changes."""
    draws = np.random.RandomState(0).standard_normal((PAIRS, n))
    return np.linalg.solve(np.linalg.cholesky(draws.T @ draws / PAIRS), draws.T).T.astype(np.float64)


class BayesianAr(Learner):
    """An autoregression whose variance includes the uncertainty of its parameters."""

    examples = ({"p": 2, "refit_every": 30},)

    kind: Literal["bayesian_ar"] = "bayesian_ar"
    p: int = Field(1, ge=0, le=24)
    """Lagged values."""

    @property
    def is_fitted(self) -> bool:
        return True

    def enough(self, season: int) -> int:
        return max(20, 3 * self.p + 4)

    @model_validator(mode="after")
    def _window_holds_a_fit(self) -> Self:
        if self.window and self.window < (least := 2 * self.p + 1 + FEWEST_DEGREES):
            raise ValueError(f"window must be at least {least} when p = {self.p}")
        return self

    def node(self, shape: Shape) -> Node:
        p, n = self.p, self.p + 1
        kept = COEFFICIENTS + p + n * n + PAIRS
        return Node(
            self.label,
            update,
            forecast,
            kept + n,
            (p, kept, *normals(n).ravel()),
            scratch=n,
            scratch_per_step=2,
            fitted=kept,
            fit=partial(fit, p),
        )
