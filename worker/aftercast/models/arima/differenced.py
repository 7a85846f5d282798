"""What the ARIMA fits share: differencing and scaling a window, and laying an estimate out for the filter.

A polynomial in the lag B is the array of its coefficients, starting with 1.
"""

from math import log
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.models.arima.kalman import LOST, MEAN, STEPS, TABLES, VARIANCE, fitted_cells
from aftercast.models.base import ESTIMATED, LOG_LIKELIHOOD, ORDER, SAMPLE, Fit

#: The variance, in units of σ², of the unknown values before the first.
DIFFUSE = 1e8
#: Differences below this share of the largest value are rounding.
RESOLUTION = 1e-13


class Estimate(NamedTuple):
    """An ARMA model of `Differenced.z`, in its units."""

    ar: Floats
    ma: Floats
    #: How many coefficients were estimated.
    order: int
    variance: float
    log_likelihood: float
    mean: float = 0.0


class Differenced:
    """A window after `d` plain and `seasonal` seasonal differences, scaled to a mean square of 1.

    Values that are not differenced are centred. A difference that involves a missing value is missing.
    """

    def __init__(self, values: Floats, d: int, seasonal: int, season: int) -> None:
        self.polynomial = np.ones(1)
        w = values
        for lag in [1] * d + [season] * seasonal:
            w = w[lag:] - w[:-lag]
            self.polynomial = np.convolve(self.polynomial, np.r_[1.0, np.zeros(lag - 1), -1.0])
        self.lost = len(self.polynomial) - 1
        self.count = int(np.isfinite(w).sum())
        if not self.count:
            raise ValueError("no values are left after differencing")
        self.centre = 0.0 if self.lost else float(np.nanmean(w))
        peak = float(np.nanmax(np.abs(values))) or 1e-300
        z = (w - self.centre) / peak
        spread = float(np.sqrt(np.nanmean(z**2)))
        #: Whether the differences are zero, apart from rounding.
        self.flat = spread <= RESOLUTION
        spread = max(spread, RESOLUTION)
        self.z: Floats = z / spread
        self.scale, self.log_scale = spread * peak, log(spread) + log(peak)

    def white_noise(self) -> Estimate:
        return Estimate(np.ones(1), np.ones(1), 0, 1.0, -0.5 * self.count * (log(2 * np.pi) + 1))

    def fit(self, estimate: Estimate, steps: int) -> Fit:
        """The fitted cells for the filter in `kalman.py`, with room for a state of `steps` forecasts."""
        from scipy.signal import lfilter

        phi = -np.convolve(estimate.ar, self.polynomial)[1:]
        m = max(len(phi), len(estimate.ma))
        psi = lfilter(estimate.ma, np.r_[1.0, -phi], np.eye(m)[0])
        tables = np.r_[phi, np.zeros(m - len(phi)), psi, self._first_covariance(estimate, m).ravel()]
        cells = np.zeros(fitted_cells(steps))
        cells[LOG_LIKELIHOOD] = estimate.log_likelihood - self.count * self.log_scale
        cells[[ORDER, ESTIMATED, SAMPLE]] = estimate.order, estimate.order + 1 + (not self.lost), self.count
        cells[[STEPS, LOST, MEAN]] = m, self.lost, self.centre + self.scale * estimate.mean
        cells[VARIANCE] = estimate.variance * self.scale**2
        cells[TABLES : TABLES + len(tables)] = tables
        return Fit(cells)

    def _first_covariance(self, estimate: Estimate, m: int) -> Floats:
        """The filter's first covariance P: stationary for the differences, diffuse for the values before."""
        from scipy.linalg import toeplitz
        from scipy.signal import lfilter
        from statsmodels.tsa.arima_process import arma_acovf

        later_errors = np.tril(toeplitz(lfilter(estimate.ma, estimate.ar, np.eye(m)[0])))[:, 1:]
        stationary = toeplitz(arma_acovf(estimate.ar, estimate.ma, m)) - later_errors @ later_errors.T
        summing = np.tril(toeplitz(lfilter([1.0], self.polynomial, np.eye(m)[0])))
        unknown = summing[:, : self.lost]
        return np.asarray(summing @ stationary @ summing.T + DIFFUSE * unknown @ unknown.T)
