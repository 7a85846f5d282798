"""A coarse view of a series, which sees further than its outlook: the peaks of spans of steps.

The network forecasts the spans' means, which is all that the record has of older steps. But a limit is
reached by a peak. So each span also gets its *excess*: how far the peak has usually stood above the mean, at
that time of the season.

Given few repeats of a cycle and asked for many more, the network takes much of a trend for that cycle. So a
clear weekly pattern is taken out for it, and it is told of a young series' season only if that shows.
"""

from math import nan, sqrt
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.sections.limit import FEWEST, MOST_SPANS
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.record import StepStatus
from aftercast.outlook.calendar import context_of
from aftercast.outlook.compute import from_network
from aftercast.outlook.context import Context

#: A series is young until it has had this many seasons.
FEW_SEASONS = 4
#: The week's pattern is clear if its variance is this many times that of the changes from week to week. There
#: may be only two weeks, and a jump between them fits a trend with a saw-tooth on it.
CLEAR = 2.0


class Peaks(NamedTuple):
    #: The last step of each span: its number in an endless outlook, and its time in milliseconds.
    steps: Floats
    ts: Floats
    #: The quantiles of the span's peak, which may pass the floor or ceiling.
    knots: Floats


def peaks_ahead(copy: SeriesCopy, side: int, ticks: float) -> Peaks | None:
    """For so many ticks, the highest values if `side` is 1, and the lowest if it is −1.

    None if the spans' means have never varied.
    """
    fine = context_of(copy)
    span = _span_of(fine, copy.layout.stored.means[1])
    coarse = _coarser(fine, span)
    if not coarse.varies:
        return None
    # A context leaves out closing times. Without any, one tick stands for the week.
    week = max(copy.closing_week, 1)
    open_ticks = 1 + np.flatnonzero(~copy.closed(np.arange(1, week + 1)))
    open_steps = ticks // week * len(open_ticks) + np.count_nonzero(open_ticks <= ticks % week)
    distances = np.unique(np.round(np.linspace(1, sqrt(max(open_steps // span, 1)), MOST_SPANS) ** 2))
    knots = from_network(coarse, distances)
    for pattern in (coarse.pattern, _excess(copy, fine, side, span)):
        if pattern is not None:
            knots += pattern[((distances - 1) % len(pattern)).astype(int), None]
    weeks, place = np.divmod(span * distances - 1, len(open_ticks))
    times = copy.past_times(1) + (weeks * week + open_ticks[place.astype(int)]) * copy.step.microseconds
    return Peaks(span * distances, times // 1000, knots)


def _span_of(fine: Context, kept: int) -> int:
    """As long as the record's spans, or shorter so as to divide the season and give enough of them."""
    longest = max(min(kept, fine.exact, len(fine.values) // FEWEST), 1)
    return max(span for span in range(1, longest + 1) if fine.season == 1 or fine.season % span == 0)


def _coarser(fine: Context, span: int) -> Context:
    season, week = (1 if steps % span else steps // span for steps in (fine.season, fine.long_season))
    means = _means(_rows(fine.values, span))
    if len(means) < FEW_SEASONS * season:
        detrended, variance = _without_trend(means, season)
        if np.nanvar(detrended) < variance:
            season = week = 1
    pattern = _weekly_pattern(means, season, week)
    if pattern is not None:
        means -= pattern[np.arange(-len(means), 0) % week]
    return Context.of(means, fine.exact // span, season, week, season == 1 or not fine.shaped, pattern)


def _without_trend(means: Floats, period: int) -> tuple[Floats, float]:
    """Also gives the variance of their changes over the period. With too few of those, it is NaN."""
    changes = means[period:] - means[:-period]
    changes = changes[~np.isnan(changes)]
    if len(changes) < 2:
        return means, nan
    return means - np.arange(len(means)) * np.median(changes) / period, float(changes.var())


def _weekly_pattern(means: Floats, season: int, week: int) -> Floats | None:
    """What the week adds to the season, from the next span on, if that has come twice and is clear."""
    if not season < week <= len(means) // 2:
        return None
    detrended, variance = _without_trend(means, week)
    weeks = _rows(detrended, week)
    days = _rows(_usual(weeks - _means(weeks)[:, None]), season)
    pattern = (days - days.mean(axis=0)).ravel()
    return pattern if pattern.var() > CLEAR * variance else None


def _excess(copy: SeriesCopy, fine: Context, side: int, span: int) -> Floats:
    """For each span of the coming season. It includes what regressors and a second period usually add."""
    record, baselines = copy.record(), fine.values[-fine.exact :]
    effects = (copy.values()[-len(record.values) :] - record.values)[record.status != StepStatus.CLOSED]
    values = baselines + np.pad(effects, (len(baselines), 0))[-len(baselines) :]
    excess = np.fmax.reduce(side * _rows(values, span), axis=1) - side * _means(_rows(baselines, span))
    season = max(fine.season // span, 1)
    usual = _usual(_rows(np.append(np.full(season - 1, np.nan), excess), season))
    return np.asarray(side * (usual + (0.0 if fine.pattern is None else (side * fine.pattern).max())))


def _rows(values: Floats, length: int) -> Floats:
    """Whole rows of this length, of which the last ends with the latest value."""
    return values[len(values) % length :].reshape(-1, length)


def _means(rows: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(rows, axis=1) / (~np.isnan(rows)).sum(axis=1))


def _usual(rows: Floats) -> Floats:
    """Each column's median, or 0 if all of it is missing."""
    return np.asarray(np.nanmedian(np.where(np.isnan(rows).all(axis=0), 0.0, rows), axis=0))
