"""A coarse view of a series, which sees further than its outlook: the peaks of spans of steps.

The network forecasts the spans' means, which is all that the record has of older steps. But a limit is
reached by a peak. So each span also gets its *excess*: how far the peak has usually stood above the mean, at
that time of the season.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.sections.limit import FEWEST, MOST_SPANS
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.record import StepStatus
from aftercast.outlook.calendar import context_of
from aftercast.outlook.compute import from_network
from aftercast.outlook.context import Context

#: With fewer seasons of history, the network takes much of a far trend for the season. So until then it is
#: told of a season only if the series shows one.
FEW_SEASONS = 4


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
    excess = _excess(copy, fine, side, span)
    knots = from_network(coarse, distances) + excess[(distances.astype(int) - 1) % len(excess), None]
    weeks, place = np.divmod(span * distances - 1, len(open_ticks))
    times = copy.past_times(1) + (weeks * week + open_ticks[place.astype(int)]) * copy.step.microseconds
    return Peaks(span * distances, times // 1000, knots)


def _span_of(fine: Context, kept: int) -> int:
    """As long as the record's spans, or shorter so as to divide the season and give enough of them."""
    longest = max(min(kept, fine.exact, len(fine.values) // FEWEST), 1)
    return max(span for span in range(1, longest + 1) if fine.season == 1 or fine.season % span == 0)


def _coarser(fine: Context, span: int) -> Context:
    season, long_season = (1 if steps % span else steps // span for steps in (fine.season, fine.long_season))
    means = _means(_spans(fine.values, span))
    if len(means) < FEW_SEASONS * season and not _has_cycle(means, season):
        season = long_season = 1
    return Context.of(means, fine.exact // span, season, long_season, all_shaped=not fine.shaped)


def _has_cycle(means: Floats, season: int) -> bool:
    """Whether they stray further from their trend than from the season before. True if that is unknown."""
    changes = means[season:] - means[:-season]
    changes = changes[~np.isnan(changes)]
    if len(changes) < 2:
        return True
    return bool(np.nanvar(means - np.arange(len(means)) * changes.mean() / season) > changes.var())


def _spans(values: Floats, span: int) -> Floats:
    """A row for each whole span. The last ends with the latest value."""
    return values[len(values) % span :].reshape(-1, span)


def _means(spans: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(spans, axis=1) / (~np.isnan(spans)).sum(axis=1))


def _excess(copy: SeriesCopy, fine: Context, side: int, span: int) -> Floats:
    """For each span of the coming season. It includes what regressors and a second period usually add."""
    record, baselines = copy.record(), fine.values[-fine.exact :]
    effects = (copy.values()[-len(record.values) :] - record.values)[record.status != StepStatus.CLOSED]
    values = baselines + np.pad(effects, (len(baselines), 0))[-len(baselines) :]
    excess = np.fmax.reduce(side * _spans(values, span), axis=1) - side * _means(_spans(baselines, span))
    season = max(fine.season // span, 1)
    by_season = np.pad(excess, (-len(excess) % season, 0), constant_values=np.nan).reshape(-1, season)
    usual = np.ma.median(np.ma.masked_invalid(by_season), axis=0).filled(0.0)
    return np.asarray(side * (usual + (0.0 if fine.pattern is None else (side * fine.pattern).max())))
