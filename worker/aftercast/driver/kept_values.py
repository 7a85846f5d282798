"""The observations that a series' state still holds, with their times, so that they can be learned again."""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import CLOCK, TICK, TS
from aftercast.engine.step.schedule import latest_time
from aftercast.entries.batch import Batch


def is_timed(copy: SeriesCopy) -> bool:
    """Whether the latest observation came with a time."""
    return bool(as_python(latest_time)(copy.block)[1])


def kept_observations(copy: SeriesCopy, after_tick: int = 0) -> Batch:
    """Oldest first. The latest has its own time, and the others their steps' on the series' grid."""
    values = copy.record().values
    back = np.arange(len(values))[::-1]
    kept = ~np.isnan(values) & (back < copy.block[TICK] - after_tick)
    times = _times(copy, len(values)) if is_timed(copy) else np.full(len(values), np.nan)
    count, ts = int(kept.sum()), times[kept]
    return Batch([copy.series] * count, values[kept], ts, np.full(count, copy.block[TS]))


def _times(copy: SeriesCopy, count: int) -> Floats:
    """In microseconds, of the latest few ticks."""
    time = copy.block[CLOCK:]
    if time[clock.SETTLED]:
        return copy.past_times(count)
    # The clock still has each spacing.
    spacings = time[clock.SPACINGS :][: int(min(time[clock.TIMED] - 1, clock.SAMPLE))]
    ages = np.concatenate([[0.0], np.cumsum(spacings[::-1]), np.full(count, np.nan)])
    return np.asarray(time[clock.LAST] - ages[:count][::-1])
