"""Which observations refresh a kept outlook. Only the series' own count and times decide."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.clock.calendar import DAY, month_of
from aftercast.engine.state.cells import COUNT, REFRESH_COUNT, REFRESH_MONTHS, REFRESH_TIME, TS

#: The first observations always refresh it. The second is the first at which a step can be known.
FIRST = 2
#: The start of the year 10000, in epoch milliseconds. An entry's ID can be later still.
LAST_TIME = 253_402_300_800_000.0
#: January 1970, as `month_of` counts.
EPOCH_MONTH = 12 * 1970 - 2


@helper
def starts_period(count: float, before: float, time: float, observations: float, length: float) -> bool:
    """Whether observation number `count` is the first of a period of so many `observations`, or else of
    this `length`. `before` is the previous observation's time. Periods start at time 0.
    """
    if count <= FIRST:
        return True
    return count % observations == 0.0 if observations else before // length != time // length


@helper
def months_to(ts: float) -> float:
    return float(month_of(int(1000.0 * (ts if abs(ts) < LAST_TIME else LAST_TIME) // DAY)) - EPOCH_MONTH)


@helper
def refreshes(block: Cells, layout: Cells, before: float, withdrew: bool) -> bool:
    """Whether the series' latest observation does, after one at `before` in epoch milliseconds.

    One that `withdrew` an entry always does, since the outlook may have started from that.
    """
    if not (layout[REFRESH_COUNT] or layout[REFRESH_TIME]):
        return False
    times, length = (1000.0 * before, 1000.0 * block[TS]), layout[REFRESH_TIME]
    if layout[REFRESH_MONTHS]:
        times, length = (months_to(before), months_to(block[TS])), layout[REFRESH_MONTHS]
    return withdrew or starts_period(block[COUNT], times[0], times[1], layout[REFRESH_COUNT], length)
