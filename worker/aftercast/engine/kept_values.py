"""The observations that a series' state still holds, with their times, so that they can be learned again."""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import add_months_each
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.cells import CLOCK, TICK, TS
from aftercast.entries.batch import Batch


def is_timed(copy: SeriesCopy) -> bool:
    """Whether the latest observation came with a time."""
    return bool(copy.block[CLOCK + clock.TIMED] and copy.block[CLOCK + clock.LAST] // 1000 == copy.block[TS])


def kept_observations(copy: SeriesCopy, after_tick: int = 0) -> Batch:
    """Oldest first. The latest has its own time, and the others their steps' on the series' grid."""
    values = copy.exact_values()
    back = np.arange(len(values))[::-1]
    kept = ~np.isnan(values) & (back < copy.block[TICK] - after_tick)
    count = int(kept.sum())
    ts = _times(copy, back[kept].astype(np.float64)) if is_timed(copy) else np.full(count, np.nan)
    return Batch([copy.series] * count, values[kept], ts, np.full(count, copy.block[TS]))


def _times(copy: SeriesCopy, back: Floats) -> Floats:
    """In microseconds, of the steps that lie so many before the latest."""
    time, step = copy.block[CLOCK:], copy.step
    last = float(time[clock.LAST])
    if not time[clock.SETTLED]:  # The clock still has each spacing.
        spacings = time[clock.SPACINGS :][: int(min(time[clock.TIMED] - 1, clock.SAMPLE))]
        ages = np.concatenate([[0.0], np.cumsum(spacings[::-1])])
        return np.asarray(last - np.append(ages, np.nan)[np.minimum(back.astype(int), len(ages))])
    if step.months:
        day = int(np.clip(time[clock.MONTH_DAY], 1, 31))
        times = add_months_each(last, -step.months * back.astype(np.int64), day)
    else:
        times = np.round(time[clock.GRID] - back * step.microseconds)
    return np.where(back == 0, last, times)
