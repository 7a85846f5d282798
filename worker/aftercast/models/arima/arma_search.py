"""Exact maximum likelihood for a small ARMA model, quick enough to try dozens in one fit.

With one-step errors e_t of variance σ²·f_t, the likelihood is highest where Σ (e_t·√(g/f_t))² is least,
g being the geometric mean of f (Ansley 1979). So a least-squares solver does the search. It moves
unbounded numbers that stand for partial autocorrelations, which keeps the model stationary and invertible.
"""

from math import exp, isnan, log, pi, sqrt

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill
from aftercast.models.arima.differenced import Differenced, Estimate
from aftercast.models.arima.kalman import advance, step_on

#: No partial autocorrelation is larger than this.
EDGE = 0.995
#: The stationary covariance sums the response to an error until it has died away, or for this many steps.
LONGEST_RESPONSE = 2000
#: The working cells hold these vectors of m cells each, then the covariance. `kalman.py` explains them.
PHI, THETA, PSI, PATH, GAIN, COVARIANCE = range(6)


@helper
def coefficients(free: Cells, order: int, out: Cells) -> None:
    """The c of 1 − Σ c_j·Bʲ, by the Durbin-Levinson recursion."""
    for k in range(order):
        partial = out[k] = EDGE * free[k] / sqrt(1.0 + free[k] ** 2)
        for j in range((k + 1) // 2):
            low, high = out[j], out[k - 1 - j]
            out[j], out[k - 1 - j] = low - partial * high, high - partial * low


@helper
def stationary(covariance: Cells, phi: Cells, psi: Cells, response: Cells, m: int) -> None:
    """P = Σ Tᵏ·ψ·(Tᵏ·ψ)ᵀ."""
    for i in range(m):
        response[i] = psi[i]
    for _ in range(LONGEST_RESPONSE):
        size = 0.0
        for i in range(m):
            size += response[i] ** 2
            for j in range(m):
                covariance[i * m + j] += response[i] * response[j]
        if size < 1e-14:
            break
        step_on(response, 1, phi, m)


@kernel
def residuals(free: Cells, p: int, q: int, z: Cells, n: int, work: Cells, out: Cells) -> float:
    """Write the n terms whose squares are to be summed, and return g."""
    m = max(p, q + 1)
    fill(work, m * (COVARIANCE + m), 0.0)
    phi, theta, psi = at(work, PHI * m), at(work, THETA * m), at(work, PSI * m)
    path, gain, covariance = at(work, PATH * m), at(work, GAIN * m), at(work, COVARIANCE * m)
    coefficients(free, p, phi)
    coefficients(at(free, p), q, theta)
    for i in range(m):
        psi[i] = -theta[i - 1] if i else 1.0
        for j in range(i):
            psi[i] += phi[j] * psi[i - 1 - j]
    stationary(covariance, phi, psi, gain, m)
    settled, logs, count = False, 0.0, 0
    for t in range(n):
        error, out[t] = z[t] - path[0], 0.0
        if not isnan(error):
            out[t], logs, count = error / sqrt(covariance[0]), logs + log(covariance[0]), count + 1
        settled = advance(path, covariance, phi, psi, gain, m, error, settled)
    for t in range(n):
        out[t] *= exp(0.5 * logs / count)
    return exp(logs / count)


def maximise(data: Differenced, p: int, q: int) -> Estimate:
    """The ARMA(p, q) model of `data.z`, about a mean of zero."""
    from scipy.optimize import leastsq

    m, n = max(p, q + 1), len(data.z)
    free, work, out = np.zeros(p + q), np.zeros(m * (COVARIANCE + m)), np.zeros(n)
    arguments = (free, p, q, data.z, n, work, out)

    def terms(point: Floats) -> Floats:
        free[:] = point
        residuals.call(*arguments)
        return out.copy()

    # At zero an AR and an MA coefficient have the same effect, so the search starts a little away from it.
    start = np.r_[np.full(p, 0.1), np.full(q, -0.1)]
    free[:] = leastsq(terms, start, ftol=1e-6, maxfev=60 * (p + q + 1), factor=5.0, full_output=True)[0]
    g = residuals.call(*arguments)
    square = float(out @ out) / data.count
    ar, ma = np.r_[1.0, -work[PHI * m :][:p]], np.r_[1.0, -work[THETA * m :][:q]]
    return Estimate(ar, ma, p + q, square / g, -0.5 * data.count * (log(2 * pi * square) + 1))
