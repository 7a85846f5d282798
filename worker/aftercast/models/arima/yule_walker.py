"""AR(p) with a mean, by the Yule-Walker equations, solved at every step on the latest values.

The autocovariances are c_k = Σ z_t·z_{t−k} / n, with z = y − mean; a missing value counts as the mean.
The Levinson-Durbin recursion gives the φ and σ² = c₀ − Σφ_k·c_k. The log-likelihood is
−n·(ln 2πσ² + 1)/2, with the same n for every order, so that orders can be compared.
"""

from math import isnan, log, pi

from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import SCRATCH, fill
from aftercast.models.arima.autoregression import (
    COEFFICIENTS,
    ORIGIN,
    OWN_PARAMS,
    READY,
    SEEN_AT,
    STATIONARY,
    VARIANCE,
    P,
    forecast,
    remember,
)
from aftercast.models.base import ESTIMATED, LOG_LIKELIHOOD, ORDER, SAMPLE, Node

#: After the cells of `autoregression.py`, the state has a count of steps and a ring of WINDOW latest values.
WINDOW = OWN_PARAMS

#: Keeps the likelihood of a constant series finite.
SMALLEST_VARIANCE = 1e-300


@helper
def levinson(covariance: Cells, p: int, phi: Cells) -> float:
    """Fill `phi`, and return the innovation variance."""
    variance = covariance[0]
    fill(phi, p, 0.0)
    for k in range(p):
        partial = covariance[k + 1]
        for i in range(k):
            partial -= phi[i] * covariance[k - i]
        if not abs(partial) < variance:  # A constant series, or rounding.
            break
        partial /= variance
        for i in range((k + 1) // 2):
            near, far = phi[i], phi[k - 1 - i]
            phi[i], phi[k - 1 - i] = near - partial * far, far - partial * near
        phi[k] = partial
        variance *= 1.0 - partial * partial
    return variance


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    remember(state, spec, y)
    p, window = int(spec[P]), int(spec[WINDOW])
    steps = at(state, spec[SEEN_AT] + 1 + p)
    ring = at(steps, 1)
    ring[whole(steps[0], ANY) % window] = y
    steps[0] += 1.0
    if isnan(y):
        return
    count, z = min(whole(steps[0], ANY), window), cells_at(spec[SCRATCH])
    oldest, total, n = (whole(steps[0], ANY) - count) % window, 0.0, 0.0
    for t in range(count):
        z[t] = ring[oldest + t if oldest + t < window else oldest + t - window] - y
        if not isnan(z[t]):
            total, n = total + z[t], n + 1.0
    state[READY] = n >= p + 2
    for t in range(count):
        z[t] = 0.0 if isnan(z[t]) else z[t] - total / n
    covariance = at(z, window)
    for k in range(p + 1):
        products = 0.0
        for t in range(k, count):
            products += z[t] * z[t - k]
        covariance[k] = products / n
    state[STATIONARY], state[ORIGIN] = 1.0, y + total / n
    state[VARIANCE] = levinson(covariance, p, at(state, COEFFICIENTS))
    state[LOG_LIKELIHOOD] = -0.5 * n * (log(2.0 * pi * max(state[VARIANCE], SMALLEST_VARIANCE)) + 1.0)
    state[ORDER], state[ESTIMATED], state[SAMPLE] = p, p + 2, n


def yule_walker(name: str, p: int, window: int) -> Node:
    seen_at = COEFFICIENTS + p
    size = seen_at + 1 + p + 1 + window
    return Node(name, update, forecast, size, (p, seen_at, window), scratch=window + p + 1, likelihood=True)
