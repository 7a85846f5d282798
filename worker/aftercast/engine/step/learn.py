"""Learn a placed value: take its effects out, screen, score and record it, and teach the models."""

from math import isnan, nan

from aftercast.compiled.kernel import helper, inlined
from aftercast.compiled.pointers import Cells, at, evaluate, run
from aftercast.compiled.record import as_ignored, as_wild, cell_of, is_ignored
from aftercast.compiled.spec import (
    CAPACITY,
    KEPT,
    LENGTH,
    MULTIPLIES,
    SIZE,
    SPAN,
    STATE,
    STEADY,
    UPDATE,
    prefetch_next,
)
from aftercast.engine.effects.stage import USE_PLAN, take_out
from aftercast.engine.parts import interval, screen
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.parts.baseline import BASELINE_AT
from aftercast.engine.parts.distances import INTERVAL_AT, distance_of
from aftercast.engine.parts.plan import FIELDS
from aftercast.engine.parts.record import remember
from aftercast.engine.parts.screen import SCREENED
from aftercast.engine.state.header import COUNT, ERROR, NEGATIVE, PEAK, TICK, TS, VALUE
from aftercast.engine.state.layout import OBSERVERS_FROM
from aftercast.engine.step.known import drop_offers
from aftercast.engine.step.score import score
from aftercast.engine.views import RESETS
from aftercast.models.tree import restart

#: A model whose state has turned NaN looks asleep. States are inspected once in this many observations.
INSPECT_EVERY, INSPECTED_CELLS = 64, 8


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


@helper
def teach(block: Cells, bank: Cells, y: float, tempered: float, wild: bool) -> None:
    """Hand the latest tick's value to each top node. Multiplicative ones must rest even after a wild zero."""
    offset, end, tick = int(bank[LENGTH]), int(bank[SPAN]), int(block[TICK])
    while offset < end:
        top = at(bank, offset)
        given = tempered if top[STEADY] else y
        if wild:
            given = y if top[MULTIPLIES] and y <= 0.0 else nan
        prefetch_next(bank)
        run(top[UPDATE], (at(block, top[STATE]), top, tick, given))
        offset += int(top[SPAN])


@helper
def show_observers(
    block: Cells, layout: Cells, baseline: float, ts: float, steps: int, expected: bool, special: bool
) -> None:
    observers = at(layout, layout[OBSERVERS_FROM])
    while observers[0]:
        run(observers[0], (block, layout, baseline, ts, steps, 0 if expected else 1, 1 if special else 0))
        observers = at(observers, 1)


@helper
def pass_over(block: Cells, layout: Cells, y: float, ts: float, steps: int, expected: bool) -> None:
    """Count and record the next tick's value, which is ignored. To all that learns, it is a missing step."""
    cell = as_ignored(y)
    if layout[USE_PLAN]:
        evaluate(layout[USE_PLAN], (block, layout, cell))
    drop_offers(block, layout, layout[FIELDS])
    block[ERROR] = nan
    show_observers(block, layout, nan, ts, steps, expected, True)
    if not block[COUNT]:  # Until it has learned a value, the series has no forecast.
        block[VALUE] = block[int(layout[BASELINE_AT])] = nan
    block[TICK] += 1.0
    block[COUNT] += 1.0
    block[TS] = ts
    remember(block, layout, int(block[TICK]), cell)
    teach(block, at(layout, layout[BANK_FROM]), nan, nan, False)


@helper
def steps_ignored(block: Cells, layout: Cells, latest: int) -> int:
    """If the value at the tick `latest` was ignored, the steps since the record last had one. Otherwise 0."""
    bank, count = at(layout, layout[BANK_FROM]), 0
    if latest > max(block[TICK] - bank[CAPACITY], 0.0) and is_ignored(cell_of(block, bank, latest)[0]):
        while count < min(latest, bank[CAPACITY]) and isnan(cell_of(block, bank, latest - count)[0]):
            count += 1
    return count


@inlined
def learn(
    block: Cells, layout: Cells, y: float, ts: float, steps: int, expected: bool, totals: Cells
) -> None:
    """Score the forecasts for the next tick's value, judge it and learn it. `expected`: it came when due."""
    spread = at(block, distance_of(layout, 0)[INTERVAL_AT])
    baseline, special = take_out(block, layout, y, spread[interval.USUAL])
    wild = not special and screen.screen(block, layout, spread, baseline, steps)
    withheld = wild and layout[SCREENED] > 0.0
    tempered = nan if special else screen.tempered(block, layout, spread, baseline)
    score(block, layout, y, special, expected, totals)
    show_observers(block, layout, baseline, ts, steps, expected, special)
    block[TICK] += 1.0
    block[COUNT] += 1.0
    block[VALUE], block[TS] = y, ts
    if not isnan(baseline):
        block[int(layout[BASELINE_AT])] = baseline
    if not withheld:
        block[PEAK], block[NEGATIVE] = max(block[PEAK], abs(y)), 1.0 if y < 0.0 else block[NEGATIVE]
    bank = at(layout, layout[BANK_FROM])
    remember(block, layout, int(block[TICK]), as_wild(baseline) if wild else baseline)
    teach(block, bank, nan if special else baseline, tempered, withheld)
    if int(block[COUNT]) % INSPECT_EVERY == 0:
        inspect(block, bank, totals)
