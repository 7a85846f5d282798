"""The part that looks for a period in a series' record, at fixed ticks, under `season = "auto"`.

It only notes what it has found. The step then pauses the series, which moves to a layout for that period.
"""

from math import inf, isnan, nan

from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.record import cell_of, history_at, is_wild
from aftercast.engine.clock import clock
from aftercast.engine.clock.spacing import LONGEST_SEASON
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.parts.calendar import ALONE, PERIOD, STEP_SEASON
from aftercast.engine.parts.record import SPAN_STEPS, SPANS, SPANS_AT, history_size, values_wanted
from aftercast.engine.parts.screen import as_it_came, clear_recurring
from aftercast.engine.period.search import NOTHING, REPEATS, Found, is_its_week, search, search_cells
from aftercast.engine.state.header import CLOCK, TICK
from aftercast.engine.state.layout import Kind, Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part, StoredLayout

PART = "period"

(
    NEXT_REVIEW,  # its tick
    STEP,  # the series' step at the last one
    SINCE,  # the tick at which that step took another's place. What came before says nothing of a period
    FOUND,  # the period, or 0
    FOUND_ALONE,  # 1 if it takes the place of the step's season
    CELLS,
) = range(6)

#: The first review's tick. The next comes when the series has grown by an eighth, and from YOUNG on by
#: a third, but at least twice in the time that the record takes to fill.
FIRST, YOUNG = 12, 64
#: Wild values are looked at only if they came in this many runs.
RUNS = 3

(
    PERIOD_AT,  # 0 if the profile gives the season
    WINDOW,  # how many of the latest values a review reads
    INTERVAL,  # the most ticks between two reviews
    LONGEST,  # period
    SEARCH_ROOM,  # address of the working memory
) = layout_cells(__name__, 5)


def longest_period(kind: Kind) -> int:
    """What fits into the record that the series' step gives it. A daily series has its year already."""
    size = history_size(kind.season, kind.daily)
    reach = size.values if kind.daily else max(size.values, size.span * size.spans)
    return min(int(reach / REPEATS), LONGEST_SEASON)


def lay_out(layout: Layout) -> None:
    if layout.profile.season == "auto":
        layout[PERIOD_AT] = layout.add_part(Part(PART, CELLS))
        layout[WINDOW] = window = min(values_wanted(layout), layout.room or 2**31)
        layout[INTERVAL], layout[LONGEST] = values_wanted(layout) // 2, longest_period(layout.kind)
        spans = history_size(layout.kind.season, layout.daily).spans
        layout.add_scratch("period", SEARCH_ROOM, search_cells(max(window, spans)))
        layout.add_observer(review, "the search for a period")


def with_period(kind: Kind, block: Floats, stored: StoredLayout) -> Kind:
    """The kind, with any period that this block's last review has found."""
    if PART in stored.offsets and stored.span(PART).stop - (start := stored.offsets[PART]) == CELLS:
        period, step = block.item(start + FOUND), block.item(start + STEP)
        if period and 2 <= period <= longest_period(kind) and step == block.item(CLOCK + clock.STEP):
            return kind._replace(period=int(period), alone=block.item(start + FOUND_ALONE) > 0)
    return kind


@helper
def has_changed(block: Cells, layout: Cells) -> bool:
    """Whether the series' period is not its layout's."""
    state = at(block, layout[PERIOD_AT])
    return layout[PERIOD_AT] > 0.0 and (state[FOUND] != layout[PERIOD] or state[FOUND_ALONE] != layout[ALONE])


@helper
def read_values(block: Cells, layout: Cells, wild_too: bool, out: Cells) -> tuple[int, int]:
    """Copy the latest values, from the first that is there. Returns their number, and the wild runs."""
    bank, last, count, runs, in_run = at(layout, layout[BANK_FROM]), int(block[TICK]), 0, 0, False
    since = whole(block[int(layout[PERIOD_AT]) + SINCE], last)
    for tick in range(max(last - int(layout[WINDOW]), since) + 1, last + 1):
        wild = is_wild(cell_of(block, bank, tick)[0])
        runs, in_run = runs + (wild and not in_run), wild
        out[count] = as_it_came(block, layout, tick) if wild and wild_too else history_at(block, bank, tick)
        count += count > 0 or not isnan(out[count])
    return count, runs


@helper
def read_means(block: Cells, layout: Cells, out: Cells) -> int:
    spans, newest, count = int(layout[SPANS]), int(block[TICK]) // int(layout[SPAN_STEPS]), 0
    since = whole(block[int(layout[PERIOD_AT]) + SINCE] / layout[SPAN_STEPS], newest)
    for span in range(max(newest - spans, since), newest):
        out[count] = block[int(layout[SPANS_AT]) + span % spans]
        count += count > 0 or not isnan(out[count])
    return count


@helper
def best_lag(values: Cells, count: int, near: int, reach: int) -> int:
    """The lag within reach of this one at which the values differ least from themselves."""
    found, least = near, inf
    for lag in range(near - reach, near + reach + 1 if near + 2 * reach < count else 0):
        total = squares = pairs = 0.0
        for i in range(near + reach, count):
            change = values[i] - values[i - lag]
            if not isnan(change):
                total, squares, pairs = total + change, squares + change * change, pairs + 1.0
        spread = (squares - total * total / pairs) / pairs if pairs else nan
        found, least = (lag, spread) if spread < least else (found, least)
    return found


@helper
def long_period(block: Cells, layout: Cells, work: Cells) -> Found:
    """A period too long for the latest values. It shows in the means of spans, and the values refine it."""
    span, season = int(layout[SPAN_STEPS]), int(layout[STEP_SEASON])
    count, spans_season = read_means(block, layout, work), 1 if season % span else season // span
    spans, alone, share = search(work, count, spans_season, count, 0, False)
    if REPEATS * (spans + 1) * span <= layout[WINDOW]:
        return NOTHING
    period = best_lag(work, read_values(block, layout, False, work)[0], spans * span, span)
    if period > layout[LONGEST] or is_its_week(period, season):
        return NOTHING
    return period, alone and (season == 1 or spans_season > 1), share  # A season that the means hide is kept.


@kernel
def review(block: Cells, layout: Cells, y: float, ts: float, steps: int, late: int, special: int) -> None:
    state, tick = at(block, layout[PERIOD_AT]), whole(block[TICK], ANY)
    if state[STEP] != block[CLOCK + clock.STEP]:
        state[SINCE] = tick if state[STEP] and tick >= FIRST else 0.0
        state[STEP], state[FOUND], state[FOUND_ALONE] = block[CLOCK + clock.STEP], 0.0, 0.0
    if tick < max(FIRST, state[SINCE]) or tick < state[NEXT_REVIEW] <= tick + layout[INTERVAL]:
        return
    state[NEXT_REVIEW] = tick + min(max(tick // (8 if tick < YOUNG else 3), 2), int(layout[INTERVAL]))
    work, season, longest = cells_at(layout[SEARCH_ROOM]), int(layout[STEP_SEASON]), int(layout[LONGEST])
    held = whole(state[FOUND], longest) if 2.0 <= state[FOUND] <= longest else 0
    period, alone, was_alone = 0, False, state[FOUND_ALONE] > 0.0
    for wild_too in (False, True):
        count, runs = read_values(block, layout, wild_too, work)
        period, alone, _ = search(work, count, season, longest, held, was_alone)
        if period or runs < RUNS:
            break
    if not period and tick > layout[WINDOW] and REPEATS * longest > layout[WINDOW]:
        period, alone, _ = long_period(block, layout, work)
    if period and period != held:
        clear_recurring(block, layout, period)
    state[FOUND], state[FOUND_ALONE] = period, alone
