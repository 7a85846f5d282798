"""Whether an entry comes in order, and the guard against one whose time is far ahead.

Such an entry is either the first after a gap or the work of a wrong clock, and only later entries can tell.
So it is *held*: it stays in the header, and its output comes from a trial on a copy of the block. A later
entry has it learned for good, with the same result. But if entries go on in order from before it, the first
MOST_LATE are late, and the next withdraws it, as if it had never come.
"""

from enum import IntEnum
from math import inf, isnan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.engine.clock import clock
from aftercast.engine.parts import counter
from aftercast.engine.parts.counter import COUNTER_AT
from aftercast.engine.state.header import (
    CLOCK,
    HELD,
    HELD_TIME,
    HELD_VALUE,
    LATE_SINCE_HOLD,
    LATEST_LATE_TIME,
)
from aftercast.engine.state.layout import BLOCK_CELLS, Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.views import TOTAL_CELLS

MOST_LATE = 2
#: The header's HELD is 1, or this if the entry's value is ignored.
HELD_IGNORED = 2.0
#: Far ahead is FAR_STEPS after the last entry, or NEAR_STEPS that are also a minute. Less is an entry that
#: overtook others on its way.
FAR_STEPS, NEAR_STEPS, MINUTE = 10, 3, 60e6

(
    TRIAL,  # address of room for a copy of a block; 0 if entries reach the step in order
    UNCOUNTED,  # address of totals that nobody reads
) = layout_cells(__name__, 2)


class Stage(IntEnum):
    """How far an entry of the batch has come."""

    NEW = 0
    #: Its series was paused before it could forecast.
    LEARNED = 1
    DONE = 2
    #: Accepted, with no output: a counter's first reading, or a plan for a later step.
    SILENT = 3
    DUPLICATE = 4
    LATE = 5
    #: Late, and counted as a doubt about the held entry's time.
    DOUBT = 6
    #: Refused before it reached the kernel.
    REFUSED = 7
    #: A plan that is refused. `rows.py` has the messages.
    PASSED = 8
    TOO_FAR = 9
    FULL = 10
    UNTIMED = 11


NEW, DUPLICATE, LATE, DOUBT = map(float, (Stage.NEW, Stage.DUPLICATE, Stage.LATE, Stage.DOUBT))


def lay_out(layout: Layout) -> None:
    layout.add_scratch("uncounted", UNCOUNTED, TOTAL_CELLS)
    if not layout.gatherer:
        layout.add_spare_block(TRIAL)


@helper
def last_learned(block: Cells, layout: Cells) -> float:
    """The latest time that the series has taken for good, in microseconds."""
    if block[CLOCK + clock.TIMED]:
        return block[CLOCK + clock.LAST]
    readings = at(block, layout[COUNTER_AT])
    if layout[COUNTER_AT] and readings[counter.STARTED] and not isnan(readings[counter.FIRST_TIME]):
        return readings[counter.FIRST_TIME]
    return -inf


@helper
def judge(block: Cells, learned: float, ts: float, has_value: bool) -> float:
    """The entry's stage, which is NEW if it may go on. It may withdraw the held entry."""
    last = block[HELD_TIME] if block[HELD] else learned
    # Outside forecasts may bear the time of the value that they were made from.
    if not ts <= last or (ts == last and not has_value):
        return NEW
    if block[HELD] and has_value and ts > (block[LATEST_LATE_TIME] if block[LATE_SINCE_HOLD] else learned):
        if block[LATE_SINCE_HOLD] >= MOST_LATE:
            release(block)
            return NEW
        if ts < last:
            block[LATE_SINCE_HOLD], block[LATEST_LATE_TIME] = block[LATE_SINCE_HOLD] + 1.0, ts
            return DOUBT
    return DUPLICATE if ts == last else LATE


@helper
def is_far_ahead(block: Cells, step: float, ts: float, arrival: float) -> bool:
    """Until the series has a step, only the entry's arrival can tell. All are in microseconds."""
    if not (block[CLOCK + clock.TIMED] and step):
        return ts - arrival >= MINUTE
    ahead = ts - block[CLOCK + clock.LAST]
    return ahead >= (FAR_STEPS - 0.5) * step or ahead >= max((NEAR_STEPS - 0.5) * step, MINUTE)


@helper
def trial_of(block: Cells, layout: Cells) -> Cells:
    trial = cells_at(layout[TRIAL])
    for i in range(int(layout[BLOCK_CELLS])):
        trial[i] = block[i]
    return trial


@helper
def hold(block: Cells, layout: Cells, ts: float, value: float, ignored: bool) -> Cells:
    """Put the entry in the header, and return a copy of the block without it."""
    trial = trial_of(block, layout)
    block[HELD], block[HELD_TIME], block[HELD_VALUE] = HELD_IGNORED if ignored else 1.0, ts, value
    return trial


@helper
def release(block: Cells) -> tuple[float, float]:
    """Take the held entry's time and value out of the header."""
    ts, value = block[HELD_TIME], block[HELD_VALUE]
    block[HELD] = block[HELD_TIME] = block[HELD_VALUE] = 0.0
    block[LATE_SINCE_HOLD] = block[LATEST_LATE_TIME] = 0.0
    return ts, value
