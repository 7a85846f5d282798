"""ARMA(p, q), on values or their differences, by recursive extended least squares (Ljung & Söderström 1983).

    z = c + φ₁z₋₁ + … + φ_p z₋p + θ₁e₋₁ + … + θ_q e₋q + e

Past residuals stand in for the unseen errors. The recursion is on the centred normal equations, which are
solved at each step. Unlike the inverse-matrix form, that cannot blow up while the input is constant, and
it does not depend on the data's scale or offset.
"""

from math import isnan
from typing import Literal

from pydantic import Field

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.linalg import solve
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import HORIZON, PARAMS, SCRATCH
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner

COUNT, WEIGHT, LAST, INTERCEPT, VECTORS = range(5)
#: After the cells above come n = p + q regressors, n coefficients, the means of the regressors and of z,
#: and the lower triangle of their sums of products.
P, Q, DIFFERENCE, CONSTANT, FORGETTING, SHRINK = range(PARAMS, PARAMS + 6)

#: Residuals grow without bound unless Σ|θ| stays below one.
INVERTIBLE = 0.98


@helper
def predict(state: Cells, regressor: Cells, n: int) -> float:
    z = state[INTERCEPT]
    for i in range(n):
        z += state[VECTORS + n + i] * regressor[i]
    return z


@helper
def shift(regressor: Cells, p: int, n: int, z: float, error: float) -> None:
    for i in range(n - 1, 0, -1):
        regressor[i] = regressor[i - 1]
    if p:
        regressor[0] = z
    if n > p:
        regressor[p] = error


@helper
def estimate(state: Cells, spec: Cells, z: float) -> None:
    """Add one row to the normal equations and solve them."""
    p, n = int(spec[P]), int(spec[P] + spec[Q])
    regressor, coefficient = at(state, VECTORS), at(state, VECTORS + n)
    centre, products = at(state, VECTORS + 2 * n), at(state, VECTORS + 3 * n + 1)
    deviation = cells_at(spec[SCRATCH])
    matrix = at(deviation, n + 1)
    forgetting = spec[FORGETTING]
    state[WEIGHT] = forgetting * state[WEIGHT] + 1.0
    gain = spec[CONSTANT] / state[WEIGHT]
    cell = 0
    for i in range(n + 1):
        deviation[i] = (regressor[i] if i < n else z) - centre[i]
        centre[i] += gain * deviation[i]
        weighted = (1.0 - gain) * deviation[i]
        for j in range(i + 1):
            matrix[i * n + j] = products[cell] = forgetting * products[cell] + weighted * deviation[j]
            cell += 1
    # The prior is worth `shrink` rows in which no regressor explains any of z.
    ridge = spec[SHRINK] * matrix[n * n + n] / state[WEIGHT]
    for i in range(n):
        matrix[i * n + i] += ridge
        coefficient[i] = matrix[n * n + i]
    solve(matrix, coefficient, n)
    memory = 0.0
    for i in range(p, n):
        memory += abs(coefficient[i])
    state[INTERCEPT] = centre[n]
    for i in range(n):
        if i >= p and memory > INVERTIBLE:
            coefficient[i] *= INVERTIBLE / memory
        state[INTERCEPT] -= coefficient[i] * centre[i]


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    p, n, regressor = int(spec[P]), int(spec[P] + spec[Q]), at(state, VECTORS)
    if isnan(y):
        if state[COUNT]:
            # A stationary model's forecasts stay near the data; an explosive estimate must not run on.
            z = predict(state, regressor, n)
            z = z if stable(state, p, n) else 0.0
            state[LAST] += spec[DIFFERENCE] * z
            shift(regressor, p, n, z, 0.0)
        return
    state[COUNT] += 1.0
    if state[COUNT] == 1.0:
        state[LAST] = y  # Without differencing this stays, as the origin that z is measured from.
    z = y - state[LAST]
    if spec[DIFFERENCE]:
        state[LAST] = y
    if state[COUNT] > spec[DIFFERENCE] + p:
        estimate(state, spec, z)
    shift(regressor, p, n, z, z - predict(state, regressor, n) if n > p else 0.0)


@helper
def stable(state: Cells, p: int, n: int) -> bool:
    """Whether the AR coefficients pass the tests for stationarity that are exact up to p = 2."""
    at_one = at_minus_one = 1.0
    for i in range(p):
        at_one -= state[VECTORS + n + i]
        at_minus_one += state[VECTORS + n + i] * (-1.0 if i % 2 else 1.0)
    return at_one > 0.0 and at_minus_one > 0.0 and (p == 0 or abs(state[VECTORS + n + p - 1]) < 1.0)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    p, n = int(spec[P]), int(spec[P] + spec[Q])
    if state[COUNT] < spec[DIFFERENCE] + p + 2 + (0 if spec[SHRINK] else n):
        return
    regressor, origin = cells_at(spec[SCRATCH]), state[LAST]
    for i in range(n):
        regressor[i] = state[VECTORS + i]
    for h in range(int(spec[HORIZON])):
        z = predict(state, regressor, n)
        mean[h] = origin + z
        origin += spec[DIFFERENCE] * z
        shift(regressor, p, n, z, 0.0)


class LeastSquares(Learner):
    """What AR and ARMA by recursive least squares have in common."""

    p: int = Field(1, ge=0, le=48)
    """Lagged values."""
    d: int = Field(0, ge=0, le=1)
    """Differences taken first."""
    drift: bool = False
    """Keep the constant when d = 1. There is always one when d = 0."""
    forgetting: float = Field(1.0, ge=0.5, le=1)
    """Each step multiplies the weight of all earlier ones by this."""
    shrink: float = Field(0.0, ge=0, le=1e6)
    """Pulls the coefficients toward zero, with the weight of this many observations."""

    def recursion(self, q: int) -> Node:
        n = self.p + q
        params = (self.p, q, self.d, self.drift or not self.d, self.forgetting, self.shrink)
        size = VECTORS + 3 * n + 1 + (n + 1) * (n + 2) // 2
        return Node(self.label, update, forecast, size, params, scratch=(n + 1) * (n + 2), levels=(LAST,))


class Arma(LeastSquares):
    """ARMA by recursive extended least squares."""

    examples = ({}, {"p": 0, "d": 1, "q": 2, "drift": True, "shrink": 2})

    kind: Literal["arma"] = "arma"
    q: int = Field(1, ge=0, le=12)
    """Lagged errors."""

    def node(self, shape: Shape) -> Node:
        return self.recursion(self.q)
