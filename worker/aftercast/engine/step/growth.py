"""Size classes: a young series' block leaves out the cells that its ticks have not yet reached.

The history and the seasonal models are indexed by tick, so a young series has used only the start of each.
Before an entry would take it further, it moves to a larger class. Its output is the same in any class.
"""

from math import inf

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.clock.closing import ANY_CLOSED
from aftercast.engine.clock.zone import offset_at
from aftercast.engine.effects.special_days import HOLIDAYS
from aftercast.engine.parts.calendar import CLOSING_AT, ZONE_FROM, advance_clock
from aftercast.engine.state.header import CLOCK, COUNT, HELD, HELD_TIME, TICK
from aftercast.engine.state.layout import FIRST_ROOM, Layout
from aftercast.engine.state.part_list import layout_cells

(
    ROOM,  # the last tick, and the highest count, that the block has cells for; infinite in a whole block
    SPARE_CLOCK,  # address of room for a copy of the clock
) = layout_cells(__name__, 2)


def lay_out(layout: Layout) -> None:
    layout[ROOM] = layout.room or inf
    layout.add_scratch("clock", SPARE_CLOCK, clock.CELLS)


@helper
def missed_before(time: Cells, layout: Cells, ts: float) -> float:
    """Move a clock on to an entry. Returns how many missing steps that puts in the history."""
    was_settled = time[clock.SETTLED]
    missed = max(advance_clock(time, layout, ts) - 1.0, 0.0)
    if time[clock.SETTLED] > was_settled and time[clock.TIMED] == clock.SAMPLE + 1:
        for i in range(clock.SAMPLE):  # As in `place.spread_out`.
            missed += round(min(max(time[clock.SPACINGS + i] / time[clock.STEP], 1.0), 1e9)) - 1.0
    return missed


@helper
def room_needed(block: Cells, layout: Cells, ts: float) -> float:
    """The room for any held entry, a value at this time, and the forecast after that."""
    time, zone, missed = cells_at(layout[SPARE_CLOCK]), at(layout, layout[ZONE_FROM]), 0.0
    for i in range(clock.CELLS):
        time[i] = block[CLOCK + i]
    if block[HELD] and not ts < block[HELD_TIME]:
        missed += missed_before(time, layout, block[HELD_TIME])
    if not (time[clock.TIMED] and ts <= time[clock.LAST]):
        missed += missed_before(time, layout, ts)
    last, step = time[clock.LAST], time[clock.STEP]
    ticks = max(block[TICK], block[COUNT]) + 2.0 + missed
    # The forecast is made on a copy that has skipped closed days, or the hour that a change of clock skips.
    if block[int(layout[CLOSING_AT]) + ANY_CLOSED] or (layout[HOLIDAYS] and ticks * step > 0.5 * DAY):
        return inf
    if time[clock.SETTLED]:
        ticks += max(offset_at(zone, last + step) - offset_at(zone, last), 0.0) / step
    return max(ticks, FIRST_ROOM + 1.0) if missed else ticks
