"""The screen: the one place that decides whether a value is an outlier.

A *wild* value is so far from its forecast that nothing should learn from it, unless it lasts. The record
keeps it with that status. To the models it is a missing step, and the rules and the interval do not score it.
While a run of them goes on, the published forecast is the bank's, moved by the latest value's error.

The screen revises a status in three cases. A run of more than LONGEST_RUN is a jump: its values become seen,
and every model's level is moved at once. A series' first values are judged by those that follow them.
And when a period is found, the wild values that repeat with it become seen.

A lesser outlier stays seen. The bank's steady models get it `tempered`, and the others in full.
"""

from math import inf, isnan, nan, sqrt

from aftercast.compiled.kernel import helper, inlined
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import as_wild, cell_of, history_at, is_wild, value_of
from aftercast.compiled.spec import CAPACITY, SEASON
from aftercast.engine.parts import interval
from aftercast.engine.parts.bank import ANCHOR_AT, ANCHOR_CELLS, ANCHOR_TOP, ANCHORS_FROM, BANK_FROM
from aftercast.engine.parts.baseline import latest_baseline
from aftercast.engine.parts.calendar import PERIOD, longest_cycle
from aftercast.engine.parts.record import revise
from aftercast.engine.state.header import COUNT, PEAK, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part
from aftercast.models.tree import restart

PART = "wild values"

LONGEST_RUN = 10
#: An error is wild beyond this many usual errors, and this many times the largest recent one.
USUAL_ERRORS, LARGEST_ERRORS = 8.0, 2.0
#: That largest error fades over this many changes of value, and two seasons. At most OUTGROWN usual ones.
FADING, OUTGROWN = 200.0, 1000.0
#: Nothing is wild before WARM_UP errors have been seen. After n, the limit is 1 + (YOUTH / n)² times as far.
WARM_UP, YOUTH = 3.0, 12.0
#: With this many runs in about RUNS_MEMORY steps, they are no exception but the way that the series is.
COMMON, RUNS_MEMORY = 4.0, 100.0
#: Unless it is this many times that limit, it must also pass the history's range, or be a stray zero.
GROSS = 10.0
#: A first wild value is followed only half way, unless its error is this many times the largest recent one.
HEDGED = 20.0
#: In looking for the same change a season ago, so many missing steps are bridged.
BRIDGED = 4
#: An error below this share of the largest recent one is negligible.
NEGLIGIBLE = 0.05
#: The steady models get a value only as far as this many usual errors from where it was expected.
TEMPERED = 4.0
#: At these counts, a value that was too early to be judged is wild if it is this many times the later values'
#: range outside that range.
REVIEWS, FAR_OUTSIDE = (8.0, 16.0, 32.0, 64.0), 6.0

(
    RUN,  # wild values in a row, up to the latest
    EXPECTED,  # the bank's own forecast of the next value; if the bank gets wild values, the last seen one
    LARGEST,  # of the recent errors that were not wild
    RUNS,  # recent runs
    LATEST_TICK,  # of a wild value
    SHIFT,  # that value less the bank's forecast
    RATIO,  # that value divided by it
    SHIFT_MISSES,  # the run's absolute errors, had each value been forecast with the shift before it
    RATIO_MISSES,  # and with the ratio
    LONE,  # 1 if the last run was a single value
    CHANGES,  # values in a row that differed from the one before
    WAS_BRIEF_EVENT,  # 1 if the last such stretch was an event of a step or two, as in sparse counts
    CELLS,
) = range(13)

#: Where the part lies, and 1 if wild values are kept from the bank.
SCREEN_AT, SCREENED = layout_cells(__name__, 2)


def lay_out(layout: Layout) -> None:
    layout[SCREEN_AT], layout[SCREENED] = layout.add_part(Part(PART, CELLS)), layout.screened


@helper
def as_it_came(block: Cells, layout: Cells, tick: int) -> float:
    """The value of an earlier tick, wild or not; NaN if it is not known."""
    bank = at(layout, layout[BANK_FROM])
    kept = max(block[TICK] - bank[CAPACITY], 0.0) < tick <= block[TICK]
    return value_of(cell_of(block, bank, tick)[0]) if kept else nan


@helper
def recurs(block: Cells, layout: Cells, change: float, steps: int) -> bool:
    """Whether the series made a change like this one season ago, or seven, or one period ago."""
    season = int(longest_cycle(layout))
    slack = season // 200
    for lag in (season, 7 * season, int(layout[PERIOD])):
        if season == 1 or not lag:
            break
        then, before = int(block[TICK]) + 1 - lag, nan
        first, last = then - slack - min(steps, BRIDGED) + 1, then + slack
        for tick in range(first - BRIDGED, last + BRIDGED):
            y = as_it_came(block, layout, tick)
            if tick >= first and 0.5 < (y - before) / change < 2.0:
                return True
            if not isnan(y):
                before = y if tick < last else nan
    return False


@helper
def seen_range(block: Cells, layout: Cells, first: int) -> tuple[float, float]:
    """The lowest and the highest value in the record, from a tick on."""
    bank, low, high = at(layout, layout[BANK_FROM]), inf, -inf
    for tick in range(first, int(min(block[TICK], bank[CAPACITY])) + 1):
        y = history_at(block, bank, tick)
        low, high = y if y < low else low, y if y > high else high
    return low, high


@helper
def looks_wild(block: Cells, layout: Cells, spread: Cells, y: float, steps: int) -> bool:
    """`spread` is the next step's interval state, and `y` comes this many `steps` after the last value."""
    state = at(block, layout[SCREEN_AT])
    error = y - state[EXPECTED]
    usual = max(spread[interval.USUAL], spread[interval.LATEST])
    limit = max(USUAL_ERRORS * usual, LARGEST_ERRORS * state[LARGEST]) * (1.0 + (YOUTH / block[COUNT]) ** 2)
    if not abs(error) > limit:
        return False
    # The bank has learned nothing over a gap or a run, and its error grows as a random walk's would.
    beyond = abs(error) > limit * sqrt(max(steps, 1) + state[RUN])
    if state[RUN]:
        return beyond or abs(error - state[SHIFT]) < abs(error)
    known = block[COUNT] > WARM_UP and spread[interval.COUNT] > 0.0
    if not (beyond and known and state[RUNS] < COMMON):
        return False
    if recurs(block, layout, y - latest_baseline(block, layout), steps):
        return False
    if abs(error) > GROSS * limit:
        return True
    low, high = seen_range(block, layout, 1)
    return abs(error) > high - low or (y == 0.0 and low > 0.0)


@helper
def note_ordinary(block: Cells, layout: Cells, spread: Cells, y: float) -> None:
    state, season = at(block, layout[SCREEN_AT]), at(layout, layout[BANK_FROM])[SEASON]
    state[RUNS] *= 1.0 - 1.0 / RUNS_MEMORY
    if state[RUN]:
        state[RUN], state[LONE] = 0.0, state[RUN] == 1.0
        if not block[PEAK]:  # The first event among zeros may be a glitch. If a second comes, neither was.
            state[LARGEST] = abs(state[SHIFT])
        return
    last = latest_baseline(block, layout)
    if y == last and state[CHANGES]:
        state[CHANGES], state[WAS_BRIEF_EVENT] = 0.0, 2.0 <= state[CHANGES] <= 3.0
    elif y != last:  # Sparse counts must remember their last event, however long ago it was.
        state[CHANGES] += 1.0
        faded = state[LARGEST] * (1.0 - 1.0 / min(block[COUNT] + 1.0, FADING + 2.0 * season))
        state[LARGEST] = min(faded, OUTGROWN * max(spread[interval.USUAL], abs(y - last)))
    if block[COUNT] and abs(y - state[EXPECTED]) > state[LARGEST]:
        state[LARGEST] = abs(y - state[EXPECTED])


@helper
def note_wild(block: Cells, layout: Cells, y: float) -> bool:
    """Add the value of the next tick to the run. True if that makes the run a jump."""
    state, tick = at(block, layout[SCREEN_AT]), block[TICK] + 1.0
    expected = state[EXPECTED]
    if state[RUN]:
        state[SHIFT_MISSES] += abs(y - expected - state[SHIFT])
        state[RATIO_MISSES] += abs(y - expected * state[RATIO]) if state[RATIO] else inf
    else:
        state[SHIFT_MISSES], state[RATIO_MISSES], state[RUNS] = 0.0, 0.0, state[RUNS] + 1.0
    state[SHIFT], state[RATIO] = y - expected, y / expected if min(y, expected) > 1e-100 else 0.0
    if state[RUN] >= LONGEST_RUN:
        return True
    state[RUN], state[LATEST_TICK] = state[RUN] + 1.0, tick
    return False


@helper
def take_jump(block: Cells, layout: Cells) -> None:
    """End the run as a jump: its values become seen, and the models' levels are moved."""
    state, bank = at(block, layout[SCREEN_AT]), at(layout, layout[BANK_FROM])
    for tick in range(int(block[TICK]), int(max(block[TICK] - bank[CAPACITY], 0.0)), -1):
        if not isnan(history_at(block, bank, tick)):
            break
        if is_wild(cell_of(block, bank, tick)[0]):
            revise(block, layout, tick, as_it_came(block, layout, tick))
    # A multiplicative model scales its season with its level. If the run did not, that model starts again.
    scaled = state[RATIO] > 0.0 and state[RATIO_MISSES] <= 2.0 * state[SHIFT_MISSES]
    anchor = at(layout, layout[ANCHORS_FROM])
    while layout[SCREENED] and anchor[ANCHOR_AT]:
        if not anchor[ANCHOR_TOP]:
            block[int(anchor[ANCHOR_AT])] += state[SHIFT]
        elif scaled:
            block[int(anchor[ANCHOR_AT])] *= state[RATIO]
        else:
            restart(block, at(layout, anchor[ANCHOR_TOP]), 0)
        anchor = at(anchor, ANCHOR_CELLS)
    # The noise may have grown with the level.
    state[LARGEST] = max(state[LARGEST], 3.0 * min(state[SHIFT_MISSES], state[RATIO_MISSES]) / LONGEST_RUN)
    state[RUN] = state[LONE] = 0.0


@helper
def review_first_values(block: Cells, layout: Cells) -> None:
    bank, later = at(layout, layout[BANK_FROM]), int(WARM_UP) + 2
    low, high = seen_range(block, layout, later)
    reach = FAR_OUTSIDE * (high - low) if low < high else inf
    for tick in range(1, later if block[TICK] <= bank[CAPACITY] else 1):
        y = as_it_came(block, layout, tick)
        revise(block, layout, tick, as_wild(y) if y < low - reach or y > high + reach else y)


@helper
def clear_recurring(block: Cells, layout: Cells, period: int) -> None:
    """A wild value becomes seen if it is nearer to one a period away than half way to the last seen one."""
    bank, last, usual = at(layout, layout[BANK_FROM]), int(block[TICK]), nan
    for tick in range(max(last - int(bank[CAPACITY]), 0) + 1, last + 1):
        y = as_it_came(block, layout, tick)
        if not is_wild(cell_of(block, bank, tick)[0]):
            usual = usual if isnan(y) else y
            continue
        for other in (tick - period, tick + period):
            if abs(y - as_it_came(block, layout, other)) < 0.5 * abs(y - usual):
                revise(block, layout, tick, y)


@inlined
def screen(block: Cells, layout: Cells, spread: Cells, y: float, steps: int) -> bool:
    """Judge the next tick's value, and revise earlier ones. True if it is wild."""
    state = at(block, layout[SCREEN_AT])
    if not (layout[SCREENED] or state[RUN]):
        state[EXPECTED] = latest_baseline(block, layout)
    if block[COUNT] in REVIEWS:
        review_first_values(block, layout)
    if not looks_wild(block, layout, spread, y, steps):
        note_ordinary(block, layout, spread, y)
    elif note_wild(block, layout, y):
        take_jump(block, layout)
    else:
        return True
    return False


@helper
def tempered(block: Cells, layout: Cells, spread: Cells, y: float) -> float:
    """The value, drawn in to near its forecast or the last value. So a jump passes at its second value."""
    expected, last = block[int(layout[SCREEN_AT]) + EXPECTED], latest_baseline(block, layout)
    reach = TEMPERED * max(spread[interval.USUAL], spread[interval.LATEST])
    if not (reach and spread[interval.COUNT] > WARM_UP + 2.0):
        return y
    return min(max(y, min(expected, last) - reach), max(expected, last) + reach)


@helper
def shift_at(block: Cells, layout: Cells, h: int, forecast: float) -> float:
    """What to add to the bank's forecast. A first wild value moves only the next step, if any."""
    state = at(block, layout[SCREEN_AT])
    if not layout[SCREENED] or not state[RUN] or isnan(state[SHIFT]):
        return 0.0
    if state[RUN] == 1.0:
        hedged = abs(state[SHIFT]) < HEDGED * state[LARGEST]
        return 0.0 if h or state[LONE] else state[SHIFT] * (0.5 if hedged else 1.0)
    scaled = state[RATIO] > 0.0 and 2.0 * state[RATIO_MISSES] < state[SHIFT_MISSES]
    return forecast * (state[RATIO] - 1.0) if scaled else state[SHIFT]


@helper
def run_length(block: Cells, layout: Cells) -> float:
    return block[int(layout[SCREEN_AT]) + RUN] if layout[SCREENED] else 0.0


@helper
def calm_steps(block: Cells, layout: Cells) -> float:
    """The steps from the latest wild value to the next tick."""
    latest = block[int(layout[SCREEN_AT]) + LATEST_TICK] if layout[SCREENED] else 0.0
    return block[TICK] + 1.0 - latest if latest else inf


@helper
def negligible(block: Cells, layout: Cells) -> float:
    """A difference that is nothing beside the series' recent events; 0 where those are not followed."""
    return NEGLIGIBLE * block[int(layout[SCREEN_AT]) + LARGEST] if layout[SCREENED] else 0.0


@helper
def is_lull(block: Cells, layout: Cells, y: float, forecast: float) -> bool:
    """Whether the value is one more of those between brief events, and was forecast almost exactly.

    The weights learn nothing from it. Over a long run of zeros they would all go to the last value, which is
    the worst forecast after the next event.
    """
    sparse = layout[SCREENED] > 0.0 and block[int(layout[SCREEN_AT]) + WAS_BRIEF_EVENT] > 0.0
    return sparse and y == latest_baseline(block, layout) and abs(y - forecast) < negligible(block, layout)
