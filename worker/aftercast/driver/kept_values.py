"""The observations that a series' state still holds, with their times, so that they can be learned again."""

from math import isnan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.intake.gathering import batch_of
from aftercast.engine.parts.plan import regressor_part
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.gatherer import Reading
from aftercast.engine.state.header import CLOCK, HELD, HELD_TIME, HELD_VALUE, TICK, TS
from aftercast.engine.state.record import are_ignored, read_ring, with_ignored
from aftercast.engine.state.stored_layout import GIVEN_PART, Part
from aftercast.engine.step.order import HELD_IGNORED
from aftercast.engine.step.schedule import latest_time
from aftercast.entries.batch import REGRESSOR, Batch
from aftercast.entries.corrections import IGNORED_MARK
from aftercast.models.external import OFFERED, PRESENT

#: Rows learned again at a time, between which the caller hears that work goes on.
CHUNK = 2000


def is_timed(copy: SeriesCopy) -> bool:
    """Whether the latest observation came with a time."""
    return bool(as_python(latest_time)(copy.block)[1])


def kept_observations(copy: SeriesCopy, after_tick: int = 0) -> Batch:
    """Oldest first. The latest has its own time, and the others their steps' on the series' grid.

    Those that are ignored are marked so.
    """
    values = with_ignored(cells := copy.values())
    back = np.arange(len(values))[::-1]
    kept = ~np.isnan(values) & (back < copy.block[TICK] - after_tick)
    times = _times(copy, len(values)) if is_timed(copy) else np.full(len(values), np.nan)
    count, ts = int(kept.sum()), times[kept]
    known = {row: dict(IGNORED_MARK) for row in np.flatnonzero(are_ignored(cells)[kept]).tolist()}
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


def held_entry(copy: SeriesCopy) -> Batch:
    """The entry that waits for its time to be confirmed, with the regressors that came with it."""
    block, layout = copy.block, copy.layout
    states = {name: block[layout.at(regressor_part(name)) :] for name in layout.profile.regressors}
    known = {REGRESSOR + name: state.item(OFFERED) for name, state in states.items() if state[PRESENT]}
    known |= IGNORED_MARK if block[HELD] == HELD_IGNORED else {}
    return batch_of([copy.series], [Reading(block.item(HELD_TIME), block.item(HELD_VALUE), known)])


def parts_of(copy: SeriesCopy, *names: str) -> dict[Part, Floats]:
    """As `snapshot.extended` takes them."""
    stored = copy.layout.stored
    return {
        part: copy.block[stored.span(part.name)].copy() for part in stored.whole_parts if part.name in names
    }
