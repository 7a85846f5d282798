"""From a series' outlook to whether, and when, it will reach its profile's `limit`."""

from math import nan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.alerts.limit_watch import LIKELY, UNLIKELY, Crossing
from aftercast.engine.sections.kept_outlook import MAX_STEPS, length_of
from aftercast.engine.sections.limit import FEWEST, WatchedLimit
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import TICK, TS, VALUE
from aftercast.entries.duration import Step
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.distribution import bound_level, quantiles
from aftercast.outlook.peaks import peaks_ahead
from aftercast.outlook.request import Request

#: Each of these quantiles stands for a twentieth of a step's distribution.
LEVELS = tuple(round((i + 0.5) / 20, 3) for i in range(20))
#: A limit is near if the next step's interval would reach it, were that this many times as wide.
NEAR = 2.0


def crossing_of(copy: SeriesCopy) -> Crossing | None:
    """The probability is the largest of any one step or span. That of ever reaching the limit can be higher.

    A series that is young, or whose step a duration needs and lacks, has no outlook to go by. It is clear
    of the limit unless it `_lingers`. Then the latest check stands, and the result is None.
    """
    limit = copy.layout.profile.limit
    assert limit
    ts, value = copy.block[[TS, VALUE]].tolist()
    if limit.is_reached(value):
        return Crossing(1.0, 0, ts, value, value, value)
    within = length_of(limit.within)
    if copy.count < FEWEST or not (isinstance(within, int) or copy.step.microseconds):
        return None if _lingers(copy, limit, copy.count) else Crossing(0.0, 1, nan, *copy.published)
    ticks = within if isinstance(within, int) else within.microseconds / copy.step.microseconds
    season = copy.layout.kind.season
    if copy.block[TICK] < season < ticks:  # So far, the rising side of a cycle looks like a trend.
        within = ticks = season
    if ticks <= MAX_STEPS:
        rows = _step_by_step(copy, limit, within)
    else:
        rows = np.vstack(
            [_step_by_step(copy, limit, copy.step.times(MAX_STEPS)), _by_peaks(copy, limit, ticks)]
        )
        rows = rows[np.argsort(rows[:, 1], kind="stable")]
    chances = rows[:, 0]
    if chances.max() < UNLIKELY and _lingers(copy, limit, max(int(rows[-1, 1]), copy.layout.season)):
        return None
    chosen = np.argmax(chances >= min(chances.max(), LIKELY)) if chances.any() else -1
    _, step, *numbers = rows[chosen].tolist()
    return Crossing(float(chances.max()), int(step), *numbers)


def _step_by_step(copy: SeriesCopy, limit: WatchedLimit, ahead: int | Step) -> Floats:
    """For each step of the outlook, a row with the fields of a `Crossing`."""
    outlook = compute_outlook(copy, Request(ahead, LEVELS))
    chances = limit.is_reached(np.array(list(outlook.quantiles.values()))).mean(axis=0)
    return np.column_stack(
        [chances, outlook.step, outlook.ts, outlook.forecast, outlook.lower, outlook.upper]
    )


def _by_peaks(copy: SeriesCopy, limit: WatchedLimit, ticks: float) -> Floats:
    """The same for the peak of each span of steps.

    The spans start now, and not where the outlook ends. Noise takes peaks to a limit before any one step is
    likely to be there, so a crossing would otherwise never come nearer than that end.
    """
    peaks, level = peaks_ahead(copy, limit.sign, ticks), copy.layout.profile.level
    assert level is not None
    if peaks is None:
        return np.empty((0, len(Crossing._fields)))
    drawn, band = (
        np.clip(quantiles(peaks.knots, np.array(levels)), *copy.limits)
        for levels in (LEVELS, (0.5, bound_level(level, -1), bound_level(level, 1)))
    )
    return np.column_stack([limit.is_reached(drawn).mean(axis=1), peaks.steps, peaks.ts, band])


def _lingers(copy: SeriesCopy, limit: WatchedLimit, steps: int) -> bool:
    """Whether a warned series has reached the limit within so many steps, and is still near it.

    No single step is likely to reach a limit that noise touches now and then, so its warning would flap.
    """
    forecast, *bounds = copy.published
    near = any(limit.is_reached(forecast + NEAR * (bound - forecast)) for bound in bounds)
    touched = near and limit.is_reached(copy.values()[-steps:]).any()
    return bool(touched and copy.view.limit and copy.view.limit.warned)
