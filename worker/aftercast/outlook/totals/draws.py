"""Each step's distribution on a fine grid, and the distribution of a sum of steps.

The steps are joined by a Gaussian copula with one common factor. It is sampled at fixed points, so the same
series always gives the same numbers.
"""

from functools import cache
from math import sqrt
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.outlook.distribution import quantiles

#: The grid: standard normal scores this far apart, as far as REACH on either side.
SPACING, REACH = 0.05, 3.4
POINTS = 2 * round(REACH / SPACING) + 1
SCORES = np.linspace(-REACH, REACH, POINTS)
DRAWS, POOL = 2048, 2**16
#: Steps are drawn so many at a time, to bound the memory.
CHUNK = 64

_NORMAL = NormalDist()
# Rounding hides any difference between systems in the last digit.
LEVELS = np.round([_NORMAL.cdf(score) for score in SCORES], 8)
WEIGHTS = np.diff(np.round([0, *(_NORMAL.cdf(score + SPACING / 2) for score in SCORES[:-1]), 1], 8))


def on_grid(knots: Floats, limits: tuple[float, float]) -> Floats:
    """A row for each step, of its quantiles at the grid's LEVELS."""
    return np.clip(quantiles(knots, LEVELS), *limits)


def mean_of(grid: Floats) -> Floats:
    middle = grid[:, POINTS // 2]
    return np.asarray(middle + ((grid - middle[:, None]) * WEIGHTS).sum(axis=1))


def kept_shares(grid: Floats, starts: NDArray[np.int64]) -> Floats:
    """For each period, the share of its steps' variance that is linear in their scores. Skew lowers it."""
    centred = grid - mean_of(grid)[:, None]
    centred /= np.abs(centred).max() or 1.0
    linear = np.add.reduceat((centred * SCORES * WEIGHTS).sum(axis=1) ** 2, starts)
    variance = np.add.reduceat((centred**2 * WEIGHTS).sum(axis=1), starts)
    return np.asarray(np.minimum(linear / np.maximum(variance, 1e-300), 1.0))


def drawn_totals(grid: Floats, correlation: float, kept: float) -> Floats:
    """DRAWS totals of the steps, in order. `correlation` is the mean one between their values."""
    common, pool = _scores()
    # The scores' correlation r must be higher: kept · r + (1 − kept) · r² = correlation.
    loading = min(2 * correlation / (kept + sqrt(kept**2 + 4 * (1 - kept) * correlation) + 1e-300), 1.0)
    shared, totals = common * (sqrt(loading) / SPACING) + (REACH / SPACING + 0.5), np.zeros(DRAWS)
    for start in range(0, len(grid), CHUNK):
        rows = grid[start : start + CHUNK]
        own = pool[np.arange(start, start + len(rows)) * 40_503 % POOL]
        points = (own * (sqrt(1 - loading) / SPACING) + shared).astype(np.intp)
        for row, drawn in zip(rows, points, strict=True):
            totals += row.take(drawn, mode="clip")
    return np.sort(totals)


@cache
def _scores() -> tuple[Floats, Floats]:
    """The common factor's, evenly spread, and for each offset in a shuffled pool a row of a step's own."""
    common = np.round([_NORMAL.inv_cdf((i + 0.5) / DRAWS) for i in range(DRAWS)], 8)
    # A bit generator's raw numbers are the same in every release of NumPy.
    order = np.argsort(np.random.PCG64(0).random_raw(POOL), kind="stable")
    pool = common[order % DRAWS]
    return common, np.lib.stride_tricks.sliding_window_view(np.append(pool, pool[:DRAWS]), DRAWS)
