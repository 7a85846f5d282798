"""The batch step: advance each entry's series, in order, without allocating."""

from math import floor, isnan, nan, sqrt

from aftercast.compiled import running
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at, run
from aftercast.compiled.spec import (
    CAPACITY,
    KEPT,
    LENGTH,
    PREFETCH,
    SEASON,
    SIZE,
    SPAN,
    STATE,
    UPDATE,
    history_at,
)
from aftercast.engine.clock import clock
from aftercast.engine.clock.clock import advance, next_due
from aftercast.engine.clock.spacing import season_of
from aftercast.engine.state.cells import (
    AUTO_SEASON,
    BANK_FROM,
    BLOCK,
    CLOCK,
    COUNT,
    DIRECTORY_CELLS,
    DISTANCES,
    ERROR,
    ERRORS_AT,
    FIRST_NAME,
    FIXED_MONTHS,
    FIXED_STEP,
    HAS_FITS,
    LAYOUT,
    LOWER,
    MODELS,
    NAIVE_ERRORS,
    NEXT_FIT,
    NUMBER,
    PATH,
    PATH_CELLS,
    PEAK,
    PENDING_CELLS,
    PROGRESS,
    RESETS,
    SOURCES_FROM,
    TARGET_TS,
    TICK,
    TS,
    UPPER,
    VALUE,
    Progress,
    Stage,
)
from aftercast.engine.state.history import remember, remember_gap
from aftercast.engine.step.issue import issue
from aftercast.engine.step.pending import pending_for, rule_output
from aftercast.engine.step.score import score
from aftercast.entries.results import NUMBERS
from aftercast.models.external import offer
from aftercast.models.tree import restart, update_children

# What the kernel reads and writes for each entry. The numbers follow `results.NUMBERS`, and after them come
# the entry's outside forecasts, one a source.
SLOT, STAGE, LEADER, TIME, OUT_TS, OUT_VALUE, OUT_N, OUT_TARGET_TS, OUT_FORECAST = range(9)
OUT_LOWER, OUT_UPPER, OUT_ERROR, OUT_MAE, OUT_RMSE, OUT_MASE = range(9, 15)
OUTSIDE = OUT_TS + len(NUMBERS)

NEW, LEARNED, DONE = float(Stage.NEW), float(Stage.LEARNED), float(Stage.DONE)
DUPLICATE, LATE = float(Stage.DUPLICATE), float(Stage.LATE)
READY, PAUSED, RESUMED = float(Progress.READY), float(Progress.PAUSED), float(Progress.RESUMED)

#: A row of a trace: the layout's number, the next tick, then one pending forecast for each distance.
#: A trace of what was issued has only the first distance's, and then the path.
TRACE_LAYOUT, TRACE_TICK, TRACE_PENDING = range(3)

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


@helper
def learn(block: Cells, layout: Cells, y: float, totals: Cells) -> None:
    block[TICK] += 1.0
    block[COUNT] += 1.0
    block[VALUE], block[PEAK] = y, max(block[PEAK], abs(y))
    tick, bank = int(block[TICK]), at(layout, layout[BANK_FROM])
    remember(block, layout, tick, y)
    update_children(block, bank, tick, y)
    if int(block[COUNT]) % INSPECT_EVERY == 0:
        inspect(block, bank, totals)


@helper
def take_offers(block: Cells, layout: Cells, row: Cells, sources: int) -> bool:
    """Hand the entry's outside forecasts to their models. True if any model took one."""
    taken, states = False, at(layout, layout[SOURCES_FROM])
    for source in range(sources):
        if states[source] and not isnan(row[OUTSIDE + source]):
            offer(at(block, states[source]), row[OUTSIDE + source])
            taken = True
    return taken


@helper
def copy_pending(block: Cells, layout: Cells, traced: Cells, distances: int) -> None:
    """Trace the forecasts that the first few `distances` hold for the step after the series' tick."""
    cells = int(layout[PENDING_CELLS])
    traced[TRACE_LAYOUT], traced[TRACE_TICK] = layout[NUMBER], block[TICK] + 1.0
    for h in range(distances):
        pending = pending_for(block, layout, h, int(block[TICK]) + 1)
        for i in range(cells):
            traced[TRACE_PENDING + h * cells + i] = pending[i]


@helper
def copy_issued(block: Cells, layout: Cells, traced: Cells) -> None:
    """Trace what has just been issued for this series."""
    copy_pending(block, layout, traced, 1)
    path, copy = cells_at(layout[PATH]), at(traced, TRACE_PENDING + layout[PENDING_CELLS])
    for i in range(int(layout[DISTANCES]) * PATH_CELLS):
        copy[i] = path[i]


@helper
def report(block: Cells, layout: Cells, row: Cells) -> None:
    """Fill in the entry's output."""
    models, pending = int(layout[MODELS]), pending_for(block, layout, 0, 0)
    output, errors = rule_output(pending, models, 0), at(block, layout[ERRORS_AT])
    row[OUT_N], row[OUT_TARGET_TS] = block[COUNT], block[TARGET_TS] if block[COUNT] else nan
    row[OUT_FORECAST], row[OUT_LOWER], row[OUT_UPPER] = output[0], pending[LOWER], pending[UPPER]
    row[OUT_ERROR] = nan if isnan(row[OUT_VALUE]) else block[ERROR]
    known, naive = errors[running.COUNT] > 0.0, block[NAIVE_ERRORS + running.ABSOLUTE]
    row[OUT_MAE] = errors[running.ABSOLUTE] if known else nan
    row[OUT_RMSE] = sqrt(errors[running.SQUARE]) if known else nan
    row[OUT_MASE] = row[OUT_MAE] / naive if naive > 1e-200 else nan
    leader, heaviest = 0.0, 0.0
    for k in range(models):
        if output[1 + k] > heaviest:
            leader, heaviest = layout[FIRST_NAME] + k, output[1 + k]
    row[LEADER] = leader


@helper
def wanted_season(block: Cells, layout: Cells) -> float:
    time = at(block, CLOCK)
    if layout[AUTO_SEASON] and time[clock.SETTLED]:
        return season_of(time[clock.STEP], time[clock.MONTHS])
    return at(layout, layout[BANK_FROM])[SEASON]


@helper
def observe(
    block: Cells, layout: Cells, row: Cells, sources: int, traced: Cells, tracing: bool, totals: Cells
) -> float:
    """Take in one entry. Returns its stage."""
    y, ts, time, bank = row[OUT_VALUE], row[TIME], at(block, CLOCK), at(layout, layout[BANK_FROM])
    if not isnan(ts):
        row[OUT_TS] = floor(ts / 1000.0)
    if isnan(y):
        take_offers(block, layout, row, sources)
        return DONE
    if time[clock.TIMED] and ts <= time[clock.LAST]:
        row[OUT_TARGET_TS] = time[clock.LAST]  # for the message
        return DUPLICATE if ts == time[clock.LAST] else LATE
    steps = advance(time, layout[FIXED_STEP], layout[FIXED_MONTHS], ts)
    if steps > 1:
        cross_gap(block, layout, steps - 1)
    elif steps == 0:
        block[TICK] -= 1.0
    if take_offers(block, layout, row, sources) or steps != 1:
        issue(block, layout, 1, totals)
    if tracing:
        copy_pending(block, layout, traced, int(layout[DISTANCES]))
    score(block, layout, y, totals)
    learn(block, layout, y, totals)
    block[TS] = row[OUT_TS]
    block[TARGET_TS] = next_due(time, 1000.0 * row[OUT_TS] if isnan(ts) else ts) // 1000.0
    needs_fit = layout[HAS_FITS] and block[COUNT] >= block[NEXT_FIT]
    return LEARNED if needs_fit or wanted_season(block, layout) != bank[SEASON] else DONE


@kernel
def step(
    rows: Cells,
    count: int,
    sources: int,
    directory: Cells,
    scored: Cells,
    scored_cells: int,
    issued: Cells,
    issued_cells: int,
    totals: Cells,
) -> int:
    """Advance every entry that can go on. Returns how many are left, behind a paused series.

    `scored` and `issued` are traces with a row for each entry, or with rows of no cells if none is wanted.
    """
    left = 0
    for i in range(count):
        row = at(rows, i * (OUTSIDE + sources))
        if row[STAGE] >= DONE:
            continue
        series = at(directory, row[SLOT] * DIRECTORY_CELLS)
        block, layout = cells_at(series[BLOCK]), cells_at(series[LAYOUT])
        after, prefetch = at(row, OUTSIDE + sources), cells_at(at(layout, layout[BANK_FROM])[PREFETCH])
        cold = i + 1 < count and after[SLOT] != row[SLOT] and after[STAGE] < DONE
        prefetch[0] = directory[int(after[SLOT]) * DIRECTORY_CELLS + BLOCK] if cold else 0.0
        if series[PROGRESS] == RESUMED:
            # The entry that paused the series is this one, unless its batch was interrupted.
            issue(block, layout, int(layout[DISTANCES]), totals)
            series[PROGRESS] = READY
        if series[PROGRESS] == READY and row[STAGE] == NEW:
            traced = at(scored, i * scored_cells)
            row[STAGE] = observe(block, layout, row, sources, traced, scored_cells > 0, totals)
            if row[STAGE] == DONE:
                issue(block, layout, int(layout[DISTANCES]), totals)
            elif row[STAGE] == LEARNED:
                series[PROGRESS] = PAUSED
        if series[PROGRESS] == PAUSED:
            left += 1
        elif row[STAGE] <= DONE:
            row[STAGE] = DONE
            report(block, layout, row)
            if issued_cells:
                copy_issued(block, layout, at(issued, i * issued_cells))
    return left


@kernel
def relearn(block: Cells, node: Cells, first: int) -> None:
    """Restart a top node, and run it over the series' history from tick `first` on."""
    restart(block, node, 0)
    state, last = at(block, node[STATE]), int(block[TICK])
    for tick in range(max(first, 1, last - int(node[CAPACITY]) + 1), last + 1):
        run(node[UPDATE], (state, node, tick, history_at(state, node, tick)))


@kernel
def reissue(block: Cells, layout: Cells, totals: Cells) -> None:
    """Forecast again, for a series whose bank has changed."""
    issue(block, layout, int(layout[DISTANCES]), totals)
