"""Each step's distribution, held as its quantiles at the network's levels, one row a step."""

from bisect import bisect_right
from math import sqrt

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.outlook.network import KNOTS, LEVELS, MEDIAN, NORMAL


def quantile(knots: Floats, level: float) -> Floats:
    """Any level's quantile. It runs straight between two knots, on a scale that stretches the tails."""
    if level in LEVELS:
        return knots[..., LEVELS.index(level)].copy()
    below = min(max(bisect_right(LEVELS, level) - 1, 0), KNOTS - 2)
    low, high = _stretched(LEVELS[below]), _stretched(LEVELS[below + 1])
    share = (_stretched(level) - low) / (high - low)
    found = knots[..., below] + share * (knots[..., below + 1] - knots[..., below])
    return np.minimum(found, knots[..., below + 1]) if share < 1 else found  # Rounding must not cross a knot.


def quantiles(knots: Floats, levels: Floats) -> Floats:
    """`quantile` at many levels, with a column for each."""
    below = np.clip(np.searchsorted(LEVELS, levels, "right") - 1, 0, KNOTS - 2)
    own, wanted = (np.sqrt(np.sqrt(np.sqrt([x, 1 - x]))) for x in (np.array(LEVELS), levels))
    own, wanted = own[0] - own[1], wanted[0] - wanted[1]
    share = (wanted - own[below]) / (own[below + 1] - own[below])
    return np.asarray(knots[:, below] + share * np.diff(knots)[:, below])


def fitted_to(knots: Floats, forecast: float, lower: float, upper: float, level: float) -> Floats:
    """One step's knots, moved to a given median, and each half stretched to end at a given bound."""
    offsets = knots - knots[MEDIAN]
    for half, bound, side in ((offsets[:MEDIAN], lower, -1), (offsets[MEDIAN + 1 :], upper, 1)):
        reached = quantile(offsets, bound_level(level, side))
        # Dividing first keeps a tiny spread beside a huge bound from overflowing.
        half[:] = half / reached * (bound - forecast) if reached else 0.0
    return np.asarray(forecast + offsets)


def widened(knots: Floats, deviations: Floats, median: Floats) -> Floats:
    """With a further, normal error in each step, and around this median."""
    offsets, added = np.abs(knots - knots[:, MEDIAN, None]), deviations[:, None] * np.abs(NORMAL)
    larger, smaller = np.maximum(offsets, added), np.minimum(offsets, added)
    # √(a² + b²), in a form that cannot overflow.
    combined = larger * np.sqrt(1 + (smaller / np.maximum(larger, 1e-300)) ** 2)
    return np.maximum.accumulate(median[:, None] + np.sign(NORMAL) * combined, axis=1)


def bound_level(level: float, side: int) -> float:
    """The quantile at which an interval of this level ends, on side −1 or 1."""
    return round(0.5 + side * level / 2, 10)


def _stretched(level: float) -> float:
    """Nearly in proportion to the normal quantile, and made of square roots."""
    return sqrt(sqrt(sqrt(level))) - sqrt(sqrt(sqrt(1.0 - level)))
