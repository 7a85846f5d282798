"""Combine an outlook with the outside sources' plans, each by its past error at a like distance."""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.parts import source_errors
from aftercast.engine.parts.plan import BY_RANGE, LATEST, RANGES
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.step.issue import MEAN_TO_DEVIATION
from aftercast.entries.batch import FORECAST
from aftercast.outlook.calendar import Steps
from aftercast.outlook.network import LEVELS, MEDIAN, NORMAL

#: A weight falls with this power of the error. Forecasts of one series share much of their error, so the
#: better one deserves more than the inverse of the variance would give it.
POWER = 4
#: A range of distance goes by its own errors once it has so many. After n, they count 1 + YOUTH / n times.
ENOUGH, YOUTH = 4, 1.0
#: Beyond the distances at which it is known, a source's error grows with this power of our own.
GROWTH = 0.25
#: Where a source differs from us by more than this many of its largest errors, the excess is taken for ours.
SURE = 1.5

_LOW, _HIGH = LEVELS.index(0.1), LEVELS.index(0.9)


def with_sources(copy: SeriesCopy, steps: Steps, knots: Floats) -> tuple[Floats, list[str]]:
    """Also gives the sources whose plans count for nothing, since none of their forecasts has been scored."""
    sources = [leaf.source for leaf in copy.layout.leaves if leaf.source]
    planned = copy.planned(steps.times) if sources else {}
    own, surprise = (knots[:, _HIGH] - knots[:, _LOW]) / (2 * NORMAL[_HIGH]), np.zeros(len(knots))
    forecasts, errors, unproved = [], [], []
    for source in sources:
        plan = planned[FORECAST + source]
        past = copy.block[copy.layout.stored.span(source_errors.PART.format(source))].reshape(len(RANGES), -1)
        if np.isnan(plan[:, LATEST]).all():
            continue
        if not past[:, source_errors.COUNT].any():
            unproved.append(source)
            continue
        error, largest = _errors(plan, past, own)
        forecasts.append(np.nan_to_num(plan[:, LATEST]))
        errors.append(np.where(np.isnan(plan[:, LATEST]), np.inf, error))
        surprise = np.fmax(surprise, np.abs(plan[:, LATEST] - knots[:, MEDIAN]) - SURE * largest)
    if not forecasts:
        return knots, unproved
    every = np.array([np.hypot(own, surprise), *errors]) + 1e-300
    weights = (every.min(axis=0) / every) ** POWER
    weights /= weights.sum(axis=0)
    theirs = np.array(forecasts)[..., None] + np.where(np.isinf(errors), 0.0, errors)[..., None] * NORMAL
    return weights[0, :, None] * knots + (weights[1:, :, None] * theirs).sum(axis=0), unproved


def _errors(plan: Floats, past: Floats, own: Floats) -> tuple[Floats, Floats]:
    """For each step, a source's standard and largest error, at the distance from which it planned that."""
    counts, made_in = past[:, source_errors.COUNT], np.argmax(~np.isnan(plan[:, BY_RANGE:]), axis=1)
    known = np.flatnonzero(counts >= min(ENOUGH, counts.max()))[::-1]
    like = known[np.abs(made_in[:, None] - known).argmin(axis=1)]
    then = own[np.minimum(np.array(RANGES)[like] - 1, np.arange(len(own)))]
    growth = np.where((like < made_in) & (own > then) & (then > 0), own / np.maximum(then, 1e-300), 1.0)
    count, usual, largest = (past[like] * growth[:, None] ** [0, GROWTH, GROWTH]).T
    return MEAN_TO_DEVIATION * usual * (1 + YOUTH / count), np.where(count >= 2 * ENOUGH, largest, np.inf)
