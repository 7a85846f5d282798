"""Tests on forecast errors, from tallies. Each works on many at once, and gives NaN where it is undefined."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtr

from aftercast.compiled.arrays import Floats
from aftercast.evaluation import tally
from aftercast.evaluation.measures import divide

#: A variance below this share of the raw second moment is rounding error.
_NOISE = 1e-12


class Outcome(NamedTuple):
    statistic: Floats
    p_value: Floats


def _comparison(tallies: Floats, ahead: int, loss: str) -> Floats:
    first = tally.COMPARISONS + tally.LOSSES.index(loss) * tally.comparison_cells(ahead)
    return tallies[:, first : first + tally.RECENT].T


def diebold_mariano(tallies: Floats, ahead: int, loss: str) -> Outcome:
    """Equal mean loss, with the correction of Harvey, Leybourne & Newbold (1997), against t(n − 1).

    The statistic is positive when the published rule has the smaller loss.
    """
    n, sums = tallies[:, tally.COUNT], _comparison(tallies, ahead, loss)
    mean = divide(sums[tally.D], n)
    lagged = sums[tally.PRODUCTS] - mean * sums[tally.ENDS] + sums[tally.PAIRS] * mean**2
    variation = sums[tally.D_SQUARE] - n * mean**2 + 2 * lagged
    variation[(variation <= _NOISE * sums[tally.D_SQUARE]) | (n <= ahead)] = np.nan
    correction = divide(n + 1 - 2 * ahead + divide(np.full_like(n, ahead * (ahead - 1)), n), n)
    statistic = sums[tally.D] * np.sqrt(correction / variation)
    return Outcome(statistic, 2 * stdtr(n - 1, -np.abs(statistic)))


def giacomini_white(tallies: Floats, ahead: int, loss: str) -> Outcome:
    """Equal loss given a constant and the last known loss difference: n·Z̄ᵀΩ⁻¹Z̄ against χ²(2)."""
    sums = _comparison(tallies, ahead, loss)
    spread1, spread2 = np.sqrt(sums[tally.OMEGA11]), np.sqrt(sums[tally.OMEGA22])
    z1, z2 = divide(sums[tally.Z1], spread1), divide(sums[tally.Z2], spread2)
    correlation = divide(sums[tally.OMEGA12], spread1 * spread2)
    determinant = 1 - correlation**2
    determinant[(determinant < _NOISE) | (tallies[:, tally.COUNT] <= ahead + 2)] = np.nan
    statistic = (z1**2 - 2 * correlation * z1 * z2 + z2**2) / determinant
    return Outcome(statistic, chdtrc(2, statistic))


def pit_uniformity(checks: Floats) -> Outcome:
    """Pearson's χ² test that the PIT histogram is flat. It needs a mean of five values in a bin."""
    counts = checks[:, tally.PIT : tally.PIT + tally.PIT_BINS]
    expected = counts.mean(axis=1, keepdims=True)
    statistic = ((counts - expected) ** 2 / np.where(expected >= 5, expected, np.nan)).sum(axis=1)
    return Outcome(statistic, chdtrc(tally.PIT_BINS - 1, statistic))


def ljung_box(checks: Floats) -> Outcome:
    """Test that the errors have no autocorrelation at the first LAGS lags. It needs 2·LAGS errors."""
    n, square = checks[:, [tally.ERRORS]], checks[:, [tally.ERROR_SQUARE]]
    mean, pairs = divide(checks[:, [tally.ERROR_SUM]], n), n - np.arange(1, tally.LAGS + 1)
    products, ends = (checks[:, first : first + tally.LAGS] for first in (tally.LAG_PRODUCTS, tally.LAG_ENDS))
    variation = square - n * mean**2
    variation[(variation <= _NOISE * square) | (n < 2 * tally.LAGS)] = np.nan
    correlations = (products - mean * ends + pairs * mean**2) / variation
    statistic = (n * (n + 2) * divide(correlations**2, pairs)).sum(axis=1)
    return Outcome(statistic, chdtrc(tally.LAGS, statistic))


def durbin_watson(checks: Floats) -> Floats:
    square = np.where(checks[:, tally.ERRORS] > 1, checks[:, tally.ERROR_SQUARE], np.nan)
    return divide(checks[:, tally.CHANGE_SQUARE], square)
