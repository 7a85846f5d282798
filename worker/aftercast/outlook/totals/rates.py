"""The distribution of a series of rare or very uneven values.

Most of its expected value lies in a tail that a few quantiles describe poorly. So for means and totals, each
step's distribution is drawn towards that of the series' past values, scaled to their recent mean. That is
done as far as nothing else about the series can be foreseen.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.record import Record
from aftercast.outlook.totals.draws import LEVELS, mean_of, on_grid

#: The recent mean is a blend of running means, each over a share of a year and at least SHORTEST steps, by
#: how likely each makes the values. In judging that, every mean is raised by FLOOR of the whole history's.
MEMORIES, SHORTEST, FLOOR = np.array([1 / 8, 1 / 4, 1 / 2, 1, 2]), 5, 0.1
#: The seasons that are a year. For any other, a year is taken to be 365 steps.
YEARS = (4, 12, 52)
FEWEST, MOST_VALUES = 8, 1024
#: It starts to count when the values' standard deviation is the first share of their mean. From the second it
#: counts half, and in full if half of the values are 0.
EVEN, UNEVEN = 0.4, 1.0
#: It does not count once the season or the last value explains this share of the variance.
FORESEEN = 0.5
#: The chance that demand ends for good, in as long again as its history.
ENDING = 0.15
#: A wild value counts for at most this many times the largest other.
WILDEST = 3.0
#: An effect scales that distribution by at most this factor.
MOST_SCALED = 16.0


class Uneven(NamedTuple):
    #: The past values' quantiles at the grid's levels, scaled to their recent mean.
    grid: Floats
    #: How much they count: from 0 to 1.
    weight: float

    @classmethod
    def of(cls, record: Record, season: int) -> Self | None:
        """None if they do not count."""
        steps = np.flatnonzero(~np.isnan(record.values))[-MOST_VALUES:]
        y = np.minimum(record.values[steps], WILDEST * np.fmax.reduce(record.seen, initial=0) or np.inf)
        if len(y) < FEWEST or y.min() < 0 or not (mean := y.mean()) or not (y := y / mean).std() > EVEN:
            return None
        weight = min((y.std() - EVEN) / (UNEVEN - EVEN), 1) * min(0.5 + np.mean(y == 0), 1)
        weight *= 1 - _foreseen(y - 1, steps % season) / FORESEEN
        if weight <= 0:
            return None
        grid = np.sort(y)[None, (LEVELS * len(y)).astype(int)]
        rate = mean * _running_mean(y, season if season in YEARS else 365) * _still_going(y)
        return cls(grid * rate / mean_of(grid), float(weight))

    def blended(self, knots: Floats, baselines: Floats, limits: tuple[float, float]) -> Floats:
        """The steps' grid. `baselines` are their knots without effects."""
        own = on_grid(knots, limits)
        mean, baseline = mean_of(own), mean_of(own if knots is baselines else on_grid(baselines, limits))
        effect = np.divide(mean, baseline, out=np.ones(len(own)), where=baseline > 0).clip(0, MOST_SCALED)
        blend: Floats = (1 - self.weight) * own + self.weight * effect[:, None] * self.grid
        return blend.clip(*limits)


def _running_mean(y: Floats, year: int) -> float:
    growth = np.cumprod(np.tile(1 / (1 - 1 / np.maximum(year * MEMORIES, SHORTEST))[:, None], len(y)), axis=1)
    means = np.cumsum(y * growth, axis=1) / np.cumsum(growth, axis=1)
    before = means[:, :-1] + FLOOR
    fit = (y[1:] * np.log(before) - before).sum(axis=1) / y.var()  # Poisson's quasi-likelihood.
    # Rounding hides any difference between systems in the last digit.
    chances = np.round(np.exp(fit - fit.max()), 6)
    return float((chances * means[:, -1]).sum() / chances.sum())


def _still_going(y: Floats) -> float:
    """How likely it is that demand has not ended, given the zeros since its last."""
    active = int(np.flatnonzero(y)[-1]) + 1
    ended, by_chance = ENDING * (1 - active / len(y)), np.mean(y[:active] == 0) ** (len(y) - active)
    return round(float(by_chance / (by_chance + ended)), 6)


def _foreseen(centred: Floats, phases: NDArray[np.int64]) -> float:
    """The share of the variance that the phase or else the last value explains, beyond what chance might."""
    counts, squares, size = np.bincount(phases), (centred**2).sum(), len(centred)
    freedom = np.count_nonzero(counts) - 1
    seasonal = (np.bincount(phases, centred) ** 2 / np.maximum(counts, 1)).sum() / squares
    carried = max((centred[1:] * centred[:-1]).sum() / squares, 0.0) ** 2
    return float(max(seasonal - (freedom + np.sqrt(2 * freedom)) / size, carried - 4 / size, 0.0))
