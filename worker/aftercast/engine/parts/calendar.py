"""What a series' clock is told by its profile, and its closing times. `engine/clock/` has the arithmetic."""

from math import nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.clock import clock, closing
from aftercast.engine.clock.zone import offset_at, zone_table
from aftercast.engine.state.layout import FIRST_ROOM, Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part
from aftercast.entries.duration import Step

(
    FIXED_STEP,
    FIXED_MONTHS,
    AUTO_SEASON,
    STEP_SEASON,  # these three are the layout's `Kind`
    PERIOD,
    ALONE,
    DAILY,
    ZONED,  # 1 if the profile has a time zone
    ZONE_FROM,
    CLOSING_AT,
    CLOSING_SET,  # the cells in each of that part's sets
    OPENING,  # address of room for a copy of a block, to be moved on to its next opening
) = layout_cells(__name__, 12)


def lay_out(layout: Layout) -> None:
    profile, kind = layout.profile, layout.kind
    layout[FIXED_STEP], layout[FIXED_MONTHS] = Step.parse(profile.step)
    layout[AUTO_SEASON], layout[DAILY] = profile.season == "auto", layout.daily
    layout[STEP_SEASON], layout[PERIOD], layout[ALONE] = kind.season, kind.period, kind.alone
    layout[ZONED], layout[ZONE_FROM] = bool(profile.timezone), layout.add_table(zone_table(profile.timezone))
    # A series leaves the first size class when it misses a step, so there it has none to mark.
    part = Part(closing.PART, closing.part_cells(kind.season))
    layout[CLOSING_AT] = layout.add_part(part, closing.SETS if layout.room == FIRST_ROOM else None)
    layout[CLOSING_SET] = closing.set_cells(kind.season)
    layout.add_spare_block(OPENING)


@helper
def longest_cycle(layout: Cells) -> float:
    """The step's season, or a longer period in its place. A short one does not end the day's rare events."""
    return max(layout[STEP_SEASON], layout[ALONE] * layout[PERIOD])


@helper
def advance_clock(time: Cells, layout: Cells, ts: float) -> int:
    """`clock.advance`, with the profile's step and zone."""
    offset = offset_at(at(layout, layout[ZONE_FROM]), ts) if layout[ZONED] else nan
    return clock.advance(time, layout[FIXED_STEP], layout[FIXED_MONTHS], ts, offset)
