"""Names for the cells that compiled code and Python share.

A series' state is one block of float64 cells, which starts with the header. The header is stored, so a
change to it needs an entry in `migrations.py`.
"""

from enum import IntEnum

from aftercast.compiled import running
from aftercast.engine.clock import clock

# The header.
(
    COUNT,  # observations learned
    TICK,  # steps since the series began, missing ones included
    TS,  # the latest observation's time, in milliseconds
    TARGET_TS,  # the time that the next forecast is for
    VALUE,  # the latest observation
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
    HELD,  # 1 while the entry in the next two cells is held; see `step/order.py`
    HELD_TIME,
    HELD_VALUE,
    DOUBTS,  # late entries that suggest that its time is wrong
    DOUBT_TIME,  # the latest of their times
    HISTORY_SUM,  # 1 + the CRC-32 of the last backfill's rows
    HEADER,
) = range(CLOCK + clock.CELLS, CLOCK + clock.CELLS + 9)

# A layout, as kernels see it. "At" marks an offset into the block, "from" an offset into the layout.
(
    NUMBER,  # among the engine's layouts
    MODELS,
    RULES,  # the published rule and the shadow rules
    DISTANCES,  # the horizon: each distance ahead has its own rule states, interval and pending forecasts
    PENDING_CELLS,  # the size of one pending forecast
    FIXED_STEP,
    FIXED_MONTHS,
    AUTO_SEASON,
    HAS_FITS,
    LEVEL,
    Z,  # the normal quantile of LEVEL
    FIRST_NAME,  # the number of the first model's name, among all the engine's
    MODEL_OUTPUT,  # address of the cells that the models write their means and variances to
    SPARE,  # address of room for a pending forecast that is not kept
    PATH,  # address of the path that was last issued, for any series
    ERRORS_AT,  # the recent errors of each rule, then of each model
    BANK_FROM,  # the spec of the node whose children are the bank
    LEAVES_FROM,  # each model's spec; negated for an outside source
    CONFINED_FROM,  # for each model, whether its path is kept within the envelope; 0 if none is
    CONFINE,  # address of the kernel that applies it, or 0 if the step has no need to
    SOURCES_FROM,  # for each of the engine's sources, its model's state, or 0
    STARTS_FROM,  # each rule's `start`
    DISTANCES_FROM,  # for each distance, the cells named below
    SPANS_AT,  # the ring of the history's span means
    SPANS,  # cells in that ring
    SPAN_STEPS,
    FLOOR,  # NaN if the profile sets none
    CEILING,
    COUNTER_AT,  # 0 unless the values are running totals
    WILD_AT,  # 0 unless wild values are set aside
    ANCHORS_FROM,  # what a lasting jump moves; see `wild.py`
    MULTIPLYING_FROM,  # the specs of the multiplicative top nodes, and a 0
    TRIAL,  # address of room for a copy of a block; 0 if entries reach the step in order
    BLOCK_CELLS,
    UNCOUNTED,  # address of totals that nobody reads
    PERIODS_FROM,  # when the kept outlook is refreshed, and the limit checked; see `step/refresh.py`
    ZONED,  # 1 if the profile has a time zone
    ZONE_FROM,
    CLOSING_AT,
    CLOSING_SET,  # the cells in each of that part's sets
    SPECIAL_AT,  # 0 unless there are special days
    MONTH_DAYS,  # 1 if a month's first and last day are among them
    HOLIDAYS,  # address of the table of days, or 0
    HOLIDAYS_AT,
    DISTANCES_END,  # the distances' parts lie together, from the first's pending forecast up to here
    OPENING,  # address of room for another copy of a block, to be moved on to its next opening
    DETECT,  # address of the kernel that finds anomalies
    DETECTOR_AT,  # 0 if the profile wants none found
    SIGNALS_ROOM,  # address of the detector's working memory
    FLAG_RATIO,  # how many times its threshold a signal must be
    DIRECTION,  # of the anomalies that are wanted: 1, −1, or 0 for all
    LAYOUT_CELLS,
) = range(52)
# The last three cells of a distance are its `Sampling`.
PENDING_AT, INTERVAL_AT, RULES_FROM, STRIDE, SPACING, SLOTS, DISTANCE_CELLS = range(7)

# One step of a path.
PATH_FORECAST, PATH_LOWER, PATH_UPPER, PATH_CELLS = range(4)

# A pending forecast is all that was forecast for one tick, kept until its value comes: these cells, the
# models' means, their variances, then each rule's forecast followed by its weights.
TARGET, LOWER, UPPER, MEANS = range(4)

# A fit schedule's state.
(
    NEXT_REQUEST,  # the count at which the next fit is started
    DUE,  # the count at which the running fit is taken up, or 0 if none runs
    FIRST_TICK,  # of the values that it was given
    FIT_COUNT,  # how many there are
    FIT_VALUES,
) = range(5)

# A series' row in the directory: the addresses of its block and layout, its `Progress`, and its `stagger_of`.
BLOCK, LAYOUT, PROGRESS, STAGGER, DIRECTORY_CELLS = range(5)

# The engine's running totals.
SCORED, COVERED, RESETS, TOTAL_CELLS = range(4)


class Progress(IntEnum):
    """Where a series stands between learning a value and forecasting the next."""

    READY = 0
    #: It needs a new layout or a fit, which only Python can give it.
    PAUSED = 1
    #: It has been given that, and has yet to forecast.
    RESUMED = 2
    #: It has forecast, and waits for a copy of it to be taken.
    STOPPED = 3


class Stage(IntEnum):
    """How far an entry of the batch has come."""

    NEW = 0
    #: Its series was paused before it could forecast.
    LEARNED = 1
    DONE = 2
    #: A counter's first reading, which is accepted and yields no observation.
    SILENT = 3
    DUPLICATE = 4
    LATE = 5
    #: Late, and counted as a doubt about the held entry's time.
    DOUBT = 6
    #: Refused before it reached the kernel.
    REFUSED = 7
