"""Place a value on its series' clock, and teach it to the models."""

from math import isnan, nan

from aftercast.compiled.kernel import helper, inlined
from aftercast.compiled.pointers import Cells, at, run
from aftercast.compiled.spec import KEPT, LENGTH, SEASON, SIZE, SPAN, STATE, UPDATE
from aftercast.engine.clock import clock
from aftercast.engine.state import counter, wild
from aftercast.engine.state.cells import (
    BANK_FROM,
    CLOCK,
    COUNT,
    COUNTER_AT,
    FIXED_MONTHS,
    FIXED_STEP,
    INTERVAL_AT,
    MULTIPLYING_FROM,
    NEGATIVE,
    PEAK,
    RESETS,
    TICK,
    VALUE,
    WILD_AT,
)
from aftercast.engine.state.history import remember, remember_gap
from aftercast.engine.step.order import last_learned
from aftercast.engine.step.pending import distance_of
from aftercast.engine.step.score import score
from aftercast.entries.batch import MAX_VALUE
from aftercast.models.tree import restart, update_children

#: Models are moved through at least this many steps of a gap, and through at most two seasons more.
GAP_STEPS = 100
#: A model whose state has turned NaN looks asleep. States are inspected once in this many observations.
INSPECT_EVERY, INSPECTED_CELLS = 64, 8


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
def inspect(block: Cells, bank: Cells, totals: Cells) -> None:
    """Restart each node that has NaN in its first cells."""
    offset = int(bank[LENGTH])
    while offset < bank[SPAN]:
        node, total = at(bank, offset), 0.0
        for i in range(int(node[KEPT]), int(min(node[SIZE], node[KEPT] + INSPECTED_CELLS))):
            total += block[int(node[STATE]) + i]
        if isnan(total):
            restart(block, node, 0)
            totals[RESETS] += 1.0
        offset += int(node[LENGTH])


@inlined
def place(block: Cells, layout: Cells, ts: float, value: float) -> tuple[float, int]:
    """Move the series on to just before the entry's step. Returns its observation, and the steps gone.

    A counter's first reading moves nothing, and its observation is NaN.
    """
    time, readings = at(block, CLOCK), at(block, layout[COUNTER_AT])
    if layout[COUNTER_AT] and not readings[counter.STARTED]:
        counter.start(readings, value, ts)
        return nan, 0
    span, counts_gaps = ts - last_learned(block, layout), time[clock.TIMED] and time[clock.SETTLED]
    steps = clock.advance(time, layout[FIXED_STEP], layout[FIXED_MONTHS], ts)
    if steps > 1:
        cross_gap(block, layout, steps - 1)
    elif steps == 0:
        block[TICK] -= 1.0
    if not layout[COUNTER_AT]:
        return value, steps
    increase = counter.increase(readings, value)
    if not steps:  # A further reading in the same step adds to it.
        return min(block[VALUE] + increase, MAX_VALUE), steps
    return min(
        increase / (steps if counts_gaps else counter.steps_in(span, time[clock.STEP])), MAX_VALUE
    ), steps


@inlined
def screened(block: Cells, layout: Cells, y: float, steps: int) -> float:
    """The value as the models are to see it, which is NaN if it is wild."""
    spread = at(block, distance_of(layout, 0)[INTERVAL_AT])
    if not wild.is_wild(block, layout, spread, y, steps):
        wild.note_ordinary(block, layout, spread, y)
    elif wild.note_wild(block, layout, y):
        wild.take_jump(block, layout)
    else:
        return nan
    return y


@helper
def send_to_sleep(block: Cells, layout: Cells, y: float) -> None:
    """Multiplicative models rest after a value that is not positive, even a wild one."""
    tops = at(layout, layout[MULTIPLYING_FROM])
    while tops[0]:
        top, tops = at(layout, tops[0]), at(tops, 1)
        run(top[UPDATE], (at(block, top[STATE]), top, int(block[TICK]), y))


@inlined
def learn(block: Cells, layout: Cells, y: float, steps: int, totals: Cells) -> None:
    """Score the forecasts made for the next tick's value, and learn it."""
    seen = screened(block, layout, y, steps) if layout[WILD_AT] else y
    score(block, layout, y, totals)
    block[TICK] += 1.0
    block[COUNT] += 1.0
    block[VALUE] = y
    if not isnan(seen):
        block[PEAK], block[NEGATIVE] = max(block[PEAK], abs(y)), 1.0 if y < 0.0 else block[NEGATIVE]
    tick, bank = int(block[TICK]), at(layout, layout[BANK_FROM])
    remember(block, layout, tick, seen)
    update_children(block, bank, tick, seen)
    if isnan(seen) and y <= 0.0:
        send_to_sleep(block, layout, y)
    if int(block[COUNT]) % INSPECT_EVERY == 0:
        inspect(block, bank, totals)
