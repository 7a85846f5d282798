"""How far the errors of a period's steps move together, judged by the series' own past.

The *variogram* γ(k) is half the mean squared change over k steps, without trend and season. It gives the
error of any mean of the latest values as a forecast (Matheron 1963). For the best such mean, with variance V
at the period's m steps, the mean correlation of their errors is

    ρ = 1 − (the mean of γ over pairs of those steps) / V
"""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.outlook.context import Context

#: The most values that are read, and the share of them that is the longest lag.
MOST_VALUES, LONGEST = 4096, 0.4
#: A residual counts for at most this many standard deviations.
CLIP = 4.0
#: The correlation that the network's own error of level gives, even to independent values, and that of the
#: recent mean of `rates.py`.
LEAST, LEAST_IF_UNEVEN = 0.04, 0.005
#: A short history is filled up with a few values' worth of this correlation.
PRIOR, PRIOR_VALUES = 0.3, 4.0


class Dependence:
    def __init__(self, context: Context, furthest: int, uneven: float) -> None:
        """`furthest` is the greatest distance that will be asked about, and `uneven` an `Uneven.weight`."""
        self._least = LEAST + uneven * (LEAST_IF_UNEVEN - LEAST)
        values = context.values[context.shaped :][-MOST_VALUES:]
        self._count = int((~np.isnan(values)).sum())
        self._spans = np.unique(np.round(np.geomspace(1, max(len(values) * LONGEST, 1), 12)).astype(int))
        gamma = _variogram(_residuals(values, context), furthest + int(self._spans[-1]) + 1)
        #: Cell k is the sum of γ over the lags below k, summed again.
        self._sums = np.append(0.0, np.cumsum(np.cumsum(gamma)))

    def correlation(self, first: int, last: int) -> float:
        """For the steps at these distances, and those between."""
        sums, spans, steps = self._sums, self._spans, last - first + 1
        if steps < 2:
            return 1.0
        across = (sums[last + spans] - sums[last] - sums[first - 1 + spans] + sums[first - 1]) / (
            steps * spans
        )
        variance = (2 * across - 2 * sums[spans] / spans**2).min()
        own = 1 - 2 * sums[steps] / (steps * (steps - 1)) / variance if variance > 0 else PRIOR
        own = (self._count * np.clip(own, 0, 1) + PRIOR_VALUES * PRIOR) / (self._count + PRIOR_VALUES)
        return round(float(self._least + (1 - self._least) * own), 4)


def _residuals(values: Floats, context: Context) -> Floats:
    """Without their line and their season. NaN where a value is missing."""
    known = np.flatnonzero(~np.isnan(values))
    left, centred = values[known] - values[known].mean(), known - known.mean()
    left /= np.abs(left).max() or 1.0
    left -= centred * (centred * left).sum() / max((centred**2).sum(), 1.0)
    for season in (context.season, context.long_season):
        if 1 < season <= len(known) / 3:
            phases = known % season
            left -= (np.bincount(phases, left) / np.maximum(np.bincount(phases), 1))[phases]
    residuals, reach = np.full(len(values), np.nan), CLIP * left.std()
    residuals[known] = np.clip(left, -reach, reach)
    return residuals


def _variogram(residuals: Floats, lags: int) -> Floats:
    """From lag 0. Beyond the longest that can be measured, it is the mean of the last half of those."""
    present, size = ~np.isnan(residuals), 2 ** (2 * len(residuals)).bit_length()
    ones, plain, squares = (
        np.fft.rfft(x, size) for x in (present, np.nan_to_num(residuals), np.nan_to_num(residuals) ** 2)
    )
    longest = max(int(len(residuals) * LONGEST), 1)
    changes = np.fft.irfft((squares * ones.conj()).real - np.abs(plain) ** 2)[: longest + 1]
    pairs = np.fft.irfft(np.abs(ones) ** 2)[: longest + 1]
    measured = np.flatnonzero(pairs > 0.5)
    gamma = np.maximum(changes[measured] / pairs[measured], 0.0)
    return np.asarray(np.interp(np.arange(lags), measured, gamma, right=gamma[len(gamma) // 2 :].mean()))
