"""The header: the cells with which every series' block starts.

It is stored, so a change to it needs an entry in `migrations.py`.
"""

from aftercast.compiled import running
from aftercast.engine.clock import clock

(
    COUNT,  # observations, ignored ones included
    TICK,  # steps since the series began, missing ones included
    TS,  # the latest observation's time, in milliseconds
    TARGET_TS,  # the time that the next forecast is for
    VALUE,  # the latest observation that was not ignored; NaN while all have been
    ERROR,  # its value less the forecast made for it
    PEAK,  # the largest magnitude seen
    NEXT_FIT,  # the count at which a batch fit must next be started or taken up
    COVERAGE,  # the recent share of values inside their interval
    NAIVE_ERRORS,  # the recent errors of repeating the last value
) = range(10)
CLOCK = NAIVE_ERRORS + running.CELLS
(
    NEGATIVE,  # 1 once a value has been below zero
    BACKFILLED,  # the last tick of a backfill that had no times to go by
    HELD,  # not 0 while the entry in the next two cells is held; see `step/order.py`
    HELD_TIME,
    HELD_VALUE,
    LATE_SINCE_HOLD,  # entries since then with an earlier time, which suggest that its own is wrong
    LATEST_LATE_TIME,  # the latest of their times
    HISTORY_SUM,  # 1 + the CRC-32 of the last backfill's rows
    HEADER,
) = range(CLOCK + clock.CELLS, CLOCK + clock.CELLS + 9)
