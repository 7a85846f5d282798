"""The exact Kalman filter of an ARIMA model whose parameters a batch fit has given.

The model is φ(B)·(y − level) = θ(B)·e, with the differences multiplied into φ. In Akaike's form the state
is the path of forecasts itself, m = max(p, q + 1) steps long, with covariance σ²·P:

    learn y:   a ← a + P₀·(y − a₀)/P₀₀      P ← P − P₀·P₀ᵀ/P₀₀
    step on:   a ← T·a                      P ← T·P·Tᵀ + ψ·ψᵀ

T drops the first forecast and appends Σ φ_j·a_{m−j}; ψ is the response to one error. Once P has settled
at ψ·ψᵀ it is left alone until a value is missing, and a step costs m operations in place of m².
"""

from collections.abc import Callable
from math import isnan

from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import HORIZON, KEPT, PARAMS, SCRATCH
from aftercast.models.base import LIKELIHOOD_CELLS, Fit, Node

#: The fitted cells: m, the values that differencing uses up, the mean, σ², and then φ, ψ and the first P.
STEPS, LOST, MEAN, VARIANCE, TABLES = range(LIKELIHOOD_CELLS, LIKELIHOOD_CELLS + 5)
#: The running state, after the fitted cells. The covariance P comes after the m cells of the path.
COUNT, LEVEL, SETTLED, PATH = range(4)
MOST_STEPS = PARAMS

#: The longest path. For each series, a model keeps two square matrices with a row for each step.
MAX_STEPS = 128
#: P has settled when a value leaves less uncertainty than this, in units of σ².
TOLERANCE = 1e-11


@helper
def step_on(path: Cells, stride: int, phi: Cells, m: int) -> None:
    """Multiply by T a vector whose cells lie `stride` apart."""
    last = 0.0
    for j in range(m):
        last += phi[j] * path[(m - 1 - j) * stride]
    for i in range(m - 1):
        path[i * stride] = path[(i + 1) * stride]
    path[(m - 1) * stride] = last


@helper
def advance(
    path: Cells, covariance: Cells, phi: Cells, psi: Cells, gain: Cells, m: int, error: float, settled: bool
) -> bool:
    """Learn one error, NaN for a missing value, and step on. Returns whether the covariance P has settled."""
    if isnan(error):
        settled = False
    elif settled:
        for i in range(m):
            path[i] += psi[i] * error
    else:
        for i in range(m):
            gain[i] = covariance[i]
        left, inverse = 0.0, 1.0 / gain[0]
        for i in range(m):
            path[i] += gain[i] * inverse * error
            for j in range(m):
                covariance[i * m + j] -= gain[i] * gain[j] * inverse
            left += abs(covariance[i * m + i])
        settled = left < TOLERANCE
        if settled:
            for i in range(m * m):
                covariance[i] = psi[i // m] * psi[i % m]
    step_on(path, 1, phi, m)
    if not settled:
        for i in range(m):
            step_on(at(covariance, i * m), 1, phi, m)
        for i in range(m):
            step_on(at(covariance, i), m, phi, m)
        for i in range(m):
            for j in range(i + 1):
                covariance[i * m + j] = covariance[j * m + i] = covariance[i * m + j] + psi[i] * psi[j]
    return settled


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    m, live = whole(state[STEPS], spec[MOST_STEPS]), at(state, spec[KEPT])
    if not m or (isnan(y) and not live[COUNT]):
        return
    phi, path, covariance = at(state, TABLES), at(live, PATH), at(live, PATH + m)
    if not live[COUNT]:
        # Differencing removes any level, and the first value keeps the numbers small.
        live[LEVEL] = y if state[LOST] else state[MEAN]
        for i in range(m * m):
            covariance[i] = phi[2 * m + i]
    live[COUNT] += not isnan(y)
    error, gain = y - live[LEVEL] - path[0], cells_at(spec[SCRATCH])
    live[SETTLED] = advance(path, covariance, phi, at(phi, m), gain, m, error, live[SETTLED] > 0.0)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    m, live, horizon = whole(state[STEPS], spec[MOST_STEPS]), at(state, spec[KEPT]), int(spec[HORIZON])
    if not m or live[COUNT] < max(state[LOST], 1.0):
        return
    phi, psi = at(state, TABLES), variance
    for h in range(horizon):
        if h < m:
            mean[h], psi[h] = live[PATH + h], phi[m + h]
        else:
            mean[h] = psi[h] = 0.0
            for j in range(m):
                mean[h] += phi[j] * mean[h - 1 - j]
                psi[h] += phi[j] * psi[h - 1 - j]
    total = 0.0
    for h in range(horizon):
        total += psi[h] ** 2
        mean[h], variance[h] = mean[h] + live[LEVEL], state[VARIANCE] * total


def fitted_cells(steps: int) -> int:
    return TABLES + steps * (steps + 2)


def filtered(name: str, steps: int, period: int, fit: Callable[[Floats, int], Fit]) -> Node:
    """A model whose `fit` gives a path of at most `steps`."""
    fitted = fitted_cells(steps)
    size = fitted + PATH + steps * (steps + 1)
    return Node(
        name,
        update,
        forecast,
        size,
        (steps,),
        scratch=steps,
        period=period,
        likelihood=True,
        fitted=fitted,
        fit=fit,
    )
