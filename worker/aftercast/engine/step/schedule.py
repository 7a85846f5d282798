"""When a series' next values are due: on its local clock, and only at times at which it has entries."""

from math import nan

import numpy as np

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.clock.closing import ANY_CLOSED, is_closed, week_of
from aftercast.engine.clock.zone import offset_at, to_utc
from aftercast.engine.effects.special_days import HOLIDAYS, is_closed_for
from aftercast.engine.parts.calendar import CLOSING_AT, CLOSING_SET, ZONE_FROM
from aftercast.engine.state.header import CLOCK, COUNT, TICK, TS

HOUR = 3600e6
#: Finer steps have no closing times, which would take long to pass over.
FINEST = 10e6
#: No more than this many days are passed over as closed.
LONGEST_CLOSED = 14.0


@helper
def latest_time(block: Cells) -> tuple[float, bool]:
    """The latest observation's time in microseconds, and whether it came with that."""
    # `//` would take the remainder first, which is slow for such large numbers.
    timed = block[CLOCK + clock.TIMED] > 0.0 and np.floor(block[CLOCK + clock.LAST] / 1000.0) == block[TS]
    return block[CLOCK + clock.LAST] if timed else 1000.0 * block[TS] if block[COUNT] else nan, timed


@helper
def is_shut(block: Cells, layout: Cells, time: float, ahead: int) -> bool:
    """Whether the series has no entries at this time, which is so many ticks `ahead` of its own."""
    week, tick = week_of(at(block, CLOCK)), int(block[TICK]) + ahead
    if is_closed(at(block, layout[CLOSING_AT]), int(layout[CLOSING_SET]), week, tick):
        return True
    return layout[HOLIDAYS] > 0.0 and is_closed_for(
        block, layout, time + offset_at(at(layout, layout[ZONE_FROM]), time)
    )


@helper
def next_due(block: Cells, layout: Cells, time: float, ahead: int, timed: bool) -> tuple[float, int]:
    """The time and the ticks ahead of the step after one at `time`, which is `ahead` of the series' tick.

    The time is NaN while the series' step or time is unknown.
    """
    watch, zone = at(block, CLOCK), at(layout, layout[ZONE_FROM])
    step, start = watch[clock.STEP], time
    if not (step and abs(time) < 1e18):
        return time + step if step else nan, ahead + 1
    skips = (
        timed
        and step >= FINEST
        and (block[int(layout[CLOSING_AT]) + ANY_CLOSED] > 0.0 or layout[HOLIDAYS] > 0.0)
    )
    # A series that has opened at a closed hour will go on for a while.
    skips = skips and (step >= DAY or not is_shut(block, layout, time, ahead))
    while True:
        offset = offset_at(zone, time)
        if step > HOUR:
            time, ahead = to_utc(zone, clock.one_step_on(watch, time + offset, ahead)), ahead + 1
        else:
            time += step
            turned = offset_at(zone, time) - offset if timed and watch[clock.SETTLED] else 0.0
            ahead += 1 + round(turned / step)
        if not (skips and time - start < LONGEST_CLOSED * DAY and is_shut(block, layout, time, ahead)):
            return time, ahead


@kernel
def schedule_kernel(block: Cells, layout: Cells, count: int, times: Cells, ticks: Cells) -> None:
    """The `next_due` of each of the series' next steps."""
    (time, timed), ahead = latest_time(block), 0
    for i in range(count):
        time, ahead = next_due(block, layout, time, ahead, timed)
        times[i], ticks[i] = time, ahead
