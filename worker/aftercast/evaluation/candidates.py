"""Choose among ARIMA orders, fast enough to do it hundreds of times.

Each candidate starts from Hannan and Rissanen's (1982) regressions and is improved by Gauss-Newton steps on
its conditional sum of squares. All are judged on the same values, so orders with different d compare.
"""

from collections.abc import Callable, Sequence
from math import log, sqrt
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from aftercast.compiled.arrays import Floats

#: The penalty on −log L, for k = p + q and n values.
PENALTIES: dict[str, Callable[[int, int], float]] = {
    "aic": lambda k, n: k,
    "aicc": lambda k, n: (k + 1) * n / (n - k - 2),
    "bic": lambda k, n: k * log(n) / 2,
    "hq": lambda k, n: k * log(log(n)),
}

_STEPS = 8
#: A step that lowers −log L by less than this is the last.
_CONVERGED = 0.02
#: Moving-average roots stay within this radius, where errors can be recovered from values.
_RADIUS = 0.98


class Order(NamedTuple):
    p: int
    d: int
    q: int

    def __str__(self) -> str:
        return f"ARIMA({self.p},{self.d},{self.q})"


class Fitted(NamedTuple):
    """ar(B)·((1 − B)^d·y − mean) = ma(B)·e. The polynomials start with 1."""

    order: Order
    ar: Floats
    ma: Floats
    sigma: float
    forecast: float
    #: −log L, less a constant.
    misfit: float

    def simulate(self, innovations: Floats) -> Floats:
        """A series of mean zero from this model."""
        series: Floats = lfilter(self.ma, self.ar, innovations)
        for _ in range(self.order.d):
            series = series.cumsum()
        return series


def values_needed(orders: Sequence[Order]) -> int:
    """The shortest series on which every candidate has at least two values for each parameter."""
    return max(o.p + o.d for o in orders) + 2 * max(o.p + o.q for o in orders) + 8


def select(values: Floats, orders: Sequence[Order], criterion: str) -> Fitted:
    """The candidate with the lowest criterion; the first of equals."""
    n = len(values) - max(order.p + order.d for order in orders)
    penalty = PENALTIES[criterion]
    return min(
        (fit(values, order, n) for order in orders),
        key=lambda f: f.misfit + penalty(f.order.p + f.order.q, n),
    )


def fit(values: Floats, order: Order, n: int) -> Fitted:
    """Fit to the last n values, given those before. There is a mean when d is 0."""
    p, d, q = order
    mean = 0.0 if d else values.mean()
    x = np.diff(values, d) - mean
    target, past = x[-n:], _lags(x, p)[-n:]
    shocks = np.zeros(len(x))
    if q:
        long = _lags(x, min(p + q + 4, len(x) // 3))
        shocks = x - long @ _solve(long, x)
    beta = _solve(np.hstack([past, _lags(shocks, q)[-n:]]), target)

    def errors_of(beta: Floats) -> tuple[Floats, Floats]:
        ma = _invertible(beta[p:])
        return ma, lfilter([1.0], ma, target - past @ beta[:p])

    ma, errors = errors_of(beta)
    for _ in range(_STEPS if q else 0):
        slopes = lfilter([1.0], ma, np.hstack([past, _lags(errors, q)]), axis=0)
        beta, step, before = np.append(beta[:p], ma[1:]), _solve(slopes, errors), errors @ errors
        for share in (1.0, 0.5, 0.1):
            trial_ma, trial = errors_of(beta + share * step)
            if trial @ trial < before:
                beta, ma, errors = beta + share * step, trial_ma, trial
                break
        if errors @ errors >= before * (1 - 2 * _CONVERGED / n):
            break
    errors, squares, log_determinant = _with_presample(errors, ma)
    sigma = sqrt(squares / n)
    forecast = mean + beta[:p] @ x[::-1][:p] + ma[1:] @ errors[::-1][:q]
    forecast += sum(np.diff(values, k)[-1] for k in range(d))
    misfit = n * log(max(sigma, 1e-300)) + log_determinant / 2
    return Fitted(order, np.append(1.0, -beta[:p]), ma, sigma, float(forecast), misfit)


def _with_presample(errors: Floats, ma: Floats) -> tuple[Floats, float, float]:
    """The errors, their sum of squares and the log-determinant, once those before the start are estimated.

    Taking those as zero would misjudge a moving average on a short series.
    """
    q = len(ma) - 1
    if not q:
        return errors, float(errors @ errors), 0.0
    reach = np.zeros((len(errors), q))
    for j in range(q):
        reach[: q - j, j] = ma[j + 1 :]
    reach = lfilter([1.0], ma, reach, axis=0)
    precision = np.eye(q) + reach.T @ reach
    early = np.linalg.solve(precision, reach.T @ errors)
    errors = errors - reach @ early
    return errors, float(errors @ errors + early @ early), float(np.linalg.slogdet(precision)[1])


def _lags(x: Floats, count: int) -> Floats:
    """Column j holds x delayed by j + 1 steps, with zeros before its start."""
    lagged = np.zeros((len(x), count))
    for j in range(count):
        lagged[j + 1 :, j] = x[: -j - 1]
    return lagged


def _solve(columns: Floats, target: Floats) -> Floats:
    return np.asarray(np.linalg.lstsq(columns, target)[0], dtype=np.float64)


def _invertible(theta: Floats) -> Floats:
    """The moving-average polynomial, with its roots shrunk to within `_RADIUS` if they lie outside."""
    ma = np.concatenate([[1.0], theta])
    if np.abs(theta).sum() <= _RADIUS:
        return ma
    radius = np.abs(np.roots(ma)).max()
    return ma if radius <= _RADIUS else ma * (_RADIUS / radius) ** np.arange(len(ma))
