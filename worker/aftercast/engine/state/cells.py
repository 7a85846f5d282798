"""Names for the cells that compiled code and Python share.

A series' block starts with its header. A layout is the constant table that tells the kernel where all else
is in the blocks of one layout. A pending holds the forecasts made for one step until its value comes.
"""

from enum import IntEnum

from aftercast.compiled import running
from aftercast.engine.clock import clock

# The header.
(
    COUNT,  # observations learned
    TICK,  # steps since the series began, missing ones included
    TS,  # the latest observation's time, in milliseconds
    TARGET_TS,
    VALUE,
    ERROR,
    PEAK,  # the largest magnitude seen
    NEXT_FIT,  # the count at which a batch fit next needs attention
    COVERAGE,
    NAIVE_ERRORS,
) = range(10)
CLOCK = NAIVE_ERRORS + running.CELLS
HEADER = CLOCK + clock.CELLS

# The layout. Cells that say "at" hold an offset into the block, "from" an offset into the layout.
(
    NUMBER,  # the layout's number
    MODELS,
    RULES,  # the published rule and the shadow rules
    DISTANCES,  # the horizon: each step ahead has its own distance of rules, interval and pending
    PENDING_CELLS,
    FIXED_STEP,
    FIXED_MONTHS,
    AUTO_SEASON,
    HAS_FITS,
    LEVEL,
    Z,  # the normal quantile of LEVEL
    FIRST_NAME,  # the number of the first model's name, among all the engine's
    MODEL_OUTPUT,  # address of the cells that the models write their forecasts to
    ERRORS_AT,  # the running errors of each rule, then of each model
    BANK_FROM,  # the spec of the node whose children are the bank
    LEAVES_FROM,  # each model's spec; negated for an outside source
    SOURCES_FROM,  # for each of the engine's sources, its model's state, or 0
    STARTS_FROM,  # each rule's `start`
    DISTANCES_FROM,
    LAYOUT_CELLS,
) = range(20)
PENDING_AT, INTERVAL_AT, RULES_FROM, DISTANCE_CELLS = range(4)

# A pending: these, the models' means, their variances, then each rule's forecast followed by its weights.
TARGET, LOWER, UPPER, MEANS = range(4)

# A series' row in the directory.
BLOCK, LAYOUT, PAUSED, DIRECTORY_CELLS = range(4)

# The engine's running totals.
SCORED, COVERED, RESETS, TOTAL_CELLS = range(4)


class Stage(IntEnum):
    """How far an entry of the batch has come."""

    NEW = 0
    #: Learned, but its series needs a new layout or a fit before it can forecast.
    PAUSED = 1
    DONE = 2
    DUPLICATE = 3
    LATE = 4
    UNSERVED = 5
