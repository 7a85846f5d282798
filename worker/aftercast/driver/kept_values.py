"""The observations that a series' state still holds, with their times, so that they can be learned again."""

from math import isnan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import CLOCK, TICK, TS
from aftercast.engine.state.record import read_ring
from aftercast.engine.state.stored_layout import GIVEN_PART
from aftercast.engine.step.schedule import latest_time
from aftercast.entries.batch import REGRESSOR, Batch, Known


def is_timed(copy: SeriesCopy) -> bool:
    """Whether the latest observation came with a time."""
    return bool(as_python(latest_time)(copy.block)[1])


def kept_observations(copy: SeriesCopy, after_tick: int = 0) -> Batch:
    """Oldest first. The latest has its own time, and the others their steps' on the series' grid."""
    values = copy.values()
    back = np.arange(len(values))[::-1]
    kept = ~np.isnan(values) & (back < copy.block[TICK] - after_tick)
    times = _times(copy, len(values)) if is_timed(copy) else np.full(len(values), np.nan)
    count, ts = int(kept.sum()), times[kept]
    known: dict[int, Known] = {}
    for field in (REGRESSOR + name for name in copy.layout.profile.regressors):
        for row, x in enumerate(read_ring(copy.block, copy.layout.stored, GIVEN_PART + field)[kept].tolist()):
            if not isnan(x):
                known.setdefault(row, {})[field] = x
    return Batch([copy.series] * count, values[kept], ts, np.full(count, copy.block[TS]), known)


def _times(copy: SeriesCopy, count: int) -> Floats:
    """In microseconds, of the latest few ticks."""
    time = copy.block[CLOCK:]
    if time[clock.SETTLED]:
        return copy.past_times(count)
    # The clock still has each spacing.
    spacings = time[clock.SPACINGS :][: int(min(time[clock.TIMED] - 1, clock.SAMPLE))]
    ages = np.concatenate([[0.0], np.cumsum(spacings[::-1]), np.full(count, np.nan)])
    return np.asarray(time[clock.LAST] - ages[:count][::-1])
