"""The steps that an outlook is for, and its history without closing times and effects."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.parts.baseline import BASELINE_AT
from aftercast.engine.period.folds import fold_cells, second_pattern
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.record import Record, StepStatus
from aftercast.outlook.context import Context, long_season_of, spans_show_season
from aftercast.outlook.request import Request


class Steps(NamedTuple):
    #: In microseconds.
    times: Floats
    #: How many ticks each lies after the latest value's, and how many that are not closing times.
    ticks: NDArray[np.int64]
    distances: Floats

    @classmethod
    def of(cls, copy: SeriesCopy, request: Request) -> Self:
        """A duration holds only the steps at which values are due, and at least one."""
        count = request.steps(copy.step)
        times, ticks = copy.coming(count)
        if not isinstance(request.ahead, int) and ticks[-1] > count + 1:
            count = max(int(np.searchsorted(np.maximum.accumulate(ticks), count, "right")), 1)
        ticks = np.maximum(ticks[:count], 1)
        open_ticks = np.cumsum(~copy.closed(np.arange(1, ticks.max() + 1)))
        return cls(times[:count], ticks, np.maximum(open_ticks[ticks - 1], 1.0))


def history_of(record: Record) -> Floats:
    """The seen values, and NaN for the other steps.

    A run of wild values that still goes on may be a jump, so it counts from its second value. Until then the
    last seen value stands in.
    """
    values = record.seen
    seen = np.flatnonzero(record.status == StepStatus.SEEN)
    run = slice(seen[-1] + 1 if len(seen) else 0, None)
    if (
        record.status[-1] == StepStatus.WILD
        and (record.status[run] == StepStatus.WILD).sum() == 1
        and len(seen)
    ):
        values[-1] = values[seen[-1]]
    else:
        values[run] = record.values[run]
    return values


def context_of(copy: SeriesCopy) -> Context:
    """A series with closing times is given as one without, whose season is as much shorter.

    A period that is not the context's season is taken out of its values, and is its `pattern`.
    """
    record = copy.record(older=True)
    values, exact, ignored = history_of(record), record.exact, copy.latest_is_ignored
    baseline = copy.block[int(copy.layout.cells[BASELINE_AT])]
    if np.isnan(values[-1]) and not ignored:  # A regressor has closed the latest step, or has not been tried.
        values[-1] = baseline
    kept, step, kind = record.status != StepStatus.CLOSED, copy.step, copy.layout.kind
    season, period = (
        (copy.layout.season, copy.layout.second_period) if kept.all() else (kind.season, kind.period)
    )
    shows_season = spans_show_season(season, copy.layout.stored.means[1])
    long_season = long_season_of(season, step, copy.layout.daily)
    if (effects := copy.effects(copy.past_times(exact), np.arange(1 - exact, 1))) is not None:
        share, amount = effects[-1, :2]
        last = values[-1] if np.isnan(share) else (values[-1] - amount) / max(1 + share, 0.1)
        values[-exact:][~np.isnan(effects[:, 0])] = np.nan
        values[-1] = last
    # Before ignored steps the context ends early, unless that leaves it no value.
    ends_early = ignored and not np.isnan(values[-exact:][kept[-exact:]]).all()
    if ignored and not ends_early:
        values[-1] = baseline
    pattern = _take_out(values[-exact:], period, 1 if kind.alone else season)
    if kept.all():
        return Context.of(values, exact, season, long_season, shows_season, pattern)
    week = ~copy.closed(np.arange(round(7 * DAY / step.microseconds)))
    open_season, open_long_season = _open_seasons(week, season, long_season)
    latest, exact = values[-1], int(kept[-exact:].sum())
    values = values[kept]
    if not ends_early and (not len(values) or np.isnan(values[-1])):  # It came at a closing time.
        values, exact = np.append(values[:-1], latest), max(exact, 1)
    return Context.of(values, exact, open_season, open_long_season, shows_season, pattern)


def _take_out(values: Floats, period: int, season: int) -> Floats | None:
    """Take a period's pattern out of the values, and return it, from the step after the last."""
    if not 0 < period < len(values):
        return None
    work = np.empty(fold_cells(len(values)) + len(values))
    second_pattern.call(values, len(values), period, season, work)
    pattern = np.nan_to_num(work[:period])
    values -= np.resize(pattern, len(values))
    return np.roll(pattern, -len(values))


def _open_seasons(week: NDArray[np.bool_], season: int, long_season: int) -> tuple[int, int]:
    """`week` tells which steps are open. The day stays a season only if all open days are equally long."""
    steps = int(week.sum())
    if season == len(week):
        return steps, steps * (long_season // season) if long_season > 1 else 1
    if 7 * season != len(week):
        return 1, 1
    day = int(week.reshape(7, season).any(axis=0).sum())
    return (day, steps if steps > day else 1) if day > 1 and steps % day == 0 else (steps, 1)
