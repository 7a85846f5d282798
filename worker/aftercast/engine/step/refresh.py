"""Which observations refresh a kept outlook, or have a limit checked. Only their count and times decide."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.clock.calendar import DAY, month_of
from aftercast.engine.state.cells import COUNT, PERIODS_FROM, TS

#: A period, in the layout: in observations, or else in microseconds or months. All are 0 for none.
OBSERVATIONS, LENGTH, MONTHS, PERIOD_CELLS = range(4)
#: The layout has a period for each of these, in this order. They are the bits of what `refreshes` returns.
OUTLOOK, LIMIT = 1, 2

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
def is_due(block: Cells, period: Cells, before: float, withdrew: bool) -> bool:
    if not (period[OBSERVATIONS] or period[LENGTH]):
        return False
    times, length = (1000.0 * before, 1000.0 * block[TS]), period[LENGTH]
    if period[MONTHS]:
        times, length = (months_to(before), months_to(block[TS])), period[MONTHS]
    return withdrew or starts_period(block[COUNT], times[0], times[1], period[OBSERVATIONS], length)


@helper
def refreshes(block: Cells, layout: Cells, before: float, withdrew: bool) -> int:
    """What the series' latest observation refreshes, after one at `before` in epoch milliseconds.

    One that `withdrew` an entry refreshes both, since an outlook may have started from that.
    """
    periods = at(layout, layout[PERIODS_FROM])
    outlook = is_due(block, periods, before, withdrew)
    return OUTLOOK * outlook + LIMIT * is_due(block, at(periods, PERIOD_CELLS), before, withdrew)
