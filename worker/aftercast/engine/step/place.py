"""Place a value on its series' clock, and move the series over any gap before it."""

from math import isnan, nan

from aftercast.compiled.kernel import helper, inlined
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import CAPACITY, SEASON
from aftercast.engine.clock import clock
from aftercast.engine.clock.closing import mark_missing, week_of
from aftercast.engine.clock.zone import offset_at
from aftercast.engine.effects import special_days
from aftercast.engine.effects.special_days import HOLIDAYS
from aftercast.engine.effects.stage import aim
from aftercast.engine.parts import counter, screen
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.parts.calendar import CLOSING_AT, CLOSING_SET, ZONE_FROM, ZONED, advance_clock
from aftercast.engine.parts.counter import COUNTER_AT
from aftercast.engine.parts.record import blank_steps, move_step, remember_gap
from aftercast.engine.parts.screen import SCREEN_AT
from aftercast.engine.state.header import CLOCK, TARGET_TS, TICK, VALUE
from aftercast.engine.step.order import last_learned
from aftercast.entries.batch import MAX_VALUE
from aftercast.models.tree import update_children

#: Models are moved through at least this many steps of a gap, and through at most two seasons more.
GAP_STEPS = 100


@helper
def cross_gap(block: Cells, layout: Cells, missing: int) -> None:
    """Move the models over missing steps, leaping whole seasons in a long gap."""
    bank = at(layout, layout[BANK_FROM])
    last, season = int(block[TICK]) + missing, int(bank[SEASON])
    remember_gap(block, layout, int(block[TICK]), last)
    walked = min(missing, GAP_STEPS + season + (missing - GAP_STEPS) % season)
    for tick in range(last - walked + 1, last + 1):
        update_children(block, bank, tick, nan)
    block[TICK] = last


@helper
def move_on(block: Cells, layout: Cells, steps: int) -> None:
    """Bring the series to just before the tick that is so many `steps` after its own."""
    if steps > 1:
        cross_gap(block, layout, steps - 1)
    else:
        block[TICK] = max(block[TICK] + steps - 1.0, 0.0)


@helper
def note_gap(block: Cells, layout: Cells, before: int, after: int) -> None:
    state, size = at(block, layout[CLOSING_AT]), int(layout[CLOSING_SET])
    mark_missing(state, size, week_of(at(block, CLOCK)), before, after)


@helper
def spread_out(block: Cells, layout: Cells) -> int:
    """Now that the step is known, put the gaps among the first values in the history.

    Returns the steps to the value that has settled it. A gap too long for the history stays one step.
    """
    time, bank = at(block, CLOCK), at(layout, layout[BANK_FROM])
    latest_wild = at(block, layout[SCREEN_AT] + screen.LATEST_TICK)
    longest = int(bank[CAPACITY]) // (clock.SAMPLE + 1)
    last = tick = steps = 1
    for i in range(clock.SAMPLE):
        steps = round(min(max(time[clock.SPACINGS + i] / time[clock.STEP], 1.0), 1e9))
        tick, steps = last, steps if steps <= longest else 1
        if steps > 1 and i + 1 < clock.SAMPLE:
            note_gap(block, layout, tick, tick + steps)
            blank_steps(block, layout, int(block[TICK]), int(block[TICK]) + steps - 1)
            for later in range(int(block[TICK]), tick, -1):
                move_step(block, layout, later, later + steps - 1)
            latest_wild[0] += (steps - 1) * (latest_wild[0] > tick)
            block[TICK] += steps - 1
        last = tick + steps
    return steps


@inlined
def place(block: Cells, layout: Cells, ts: float, value: float) -> tuple[float, int]:
    """Move the series on to just before the entry's step. Returns its observation, and the steps gone.

    A counter's first reading moves nothing, and its observation is NaN.
    """
    time, readings = at(block, CLOCK), at(block, layout[COUNTER_AT])
    if layout[COUNTER_AT] and not readings[counter.STARTED]:
        counter.start(readings, value, ts)
        return nan, 0
    span, was_settled, before = ts - last_learned(block, layout), time[clock.SETTLED], time[clock.OFFSET]
    offset = offset_at(at(layout, layout[ZONE_FROM]), ts) if layout[ZONED] else nan
    counts_gaps = time[clock.TIMED] and was_settled and not abs(offset - before) > 0.0
    steps = advance_clock(time, layout, ts)
    if time[clock.SETTLED] > was_settled and block[TICK] == clock.SAMPLE == time[clock.TIMED] - 1.0:
        steps = spread_out(block, layout)
    assumed = time[clock.GRID] if time[clock.TIMED] else 1000.0 * block[TARGET_TS]
    aim(block, layout, assumed if isnan(ts) else ts, not isnan(ts))
    if steps > 1:
        note_gap(block, layout, int(block[TICK]), int(block[TICK]) + steps)
        if layout[HOLIDAYS]:
            special_days.note_absence(block, layout, ts - span + before, ts + time[clock.OFFSET])
    move_on(block, layout, steps)
    if not layout[COUNTER_AT]:
        return value, steps
    increase = counter.increase(readings, value)
    if counts_gaps and not steps:  # A further reading in the same step adds to it.
        return min(block[VALUE] + increase, MAX_VALUE), steps
    elapsed = steps if counts_gaps else counter.steps_in(span, time[clock.STEP])
    return min(increase / elapsed, MAX_VALUE), steps
