"""Error measures from tallies. Each function works on many at once, one a row. NaN is an unknown number."""

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.evaluation import tally


def divide(above: Floats, below: Floats) -> Floats:
    """NaN where the denominator is not positive."""
    return above / np.where(below > 0, below, np.nan)


def error_measures(tallies: Floats) -> dict[str, NDArray[np.generic]]:
    sums = tallies.T
    n = sums[tally.COUNT]
    mse = divide(sums[tally.SQUARE], n)
    return {
        "n": n.astype(int),
        "mse": mse,
        "rmse": np.sqrt(mse),
        "mae": divide(sums[tally.ABSOLUTE], n),
        "bias": divide(sums[tally.SUM], n),
        "mape": divide(sums[tally.PERCENTAGE], sums[tally.PERCENTAGES]),
        "mape_skipped": (n - sums[tally.PERCENTAGES]).astype(int),
        "smape": divide(sums[tally.SYMMETRIC], sums[tally.SYMMETRICS]),
        "smape_skipped": (n - sums[tally.SYMMETRICS]).astype(int),
        "correct_signs": divide(sums[tally.RIGHT_SIGNS], n),
        "correct_directions": divide(sums[tally.RIGHT_DIRECTIONS], sums[tally.DIRECTIONS]),
    }


def ratios(tallies: Floats) -> dict[str, Floats]:
    """Errors divided by those of the naive forecast or the published rule, on the same values."""
    sums = tallies.T
    return {
        "mase": divide(sums[tally.PAIRED_ABSOLUTE], sums[tally.NAIVE_ABSOLUTE]),
        "relative_mae": divide(sums[tally.ABSOLUTE], sums[tally.PUBLISHED_ABSOLUTE]),
        "relative_rmse": np.sqrt(divide(sums[tally.SQUARE], sums[tally.PUBLISHED_SQUARE])),
    }


def interval_measures(checks: Floats) -> dict[str, NDArray[np.generic]]:
    sums = checks.T
    pit = checks[:, tally.PIT : tally.PIT + tally.PIT_BINS]
    return {
        "coverage": divide(sums[tally.INSIDE], sums[tally.INTERVALS]),
        "interval_score": divide(sums[tally.INTERVAL_SCORE], sums[tally.INTERVALS]),
        "pit_histogram": pit.astype(int),
        "pit_skipped": (sums[tally.ERRORS] - pit.sum(axis=1)).astype(int),
    }
