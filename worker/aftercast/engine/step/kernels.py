"""The batch step: advance each entry's series, in order, without allocating."""

from math import floor, inf, isnan, nan, sqrt

import numpy as np

from aftercast.compiled import running
from aftercast.compiled.kernel import helper, inlined, kernel
from aftercast.compiled.pointers import Cells, at, cells_at, evaluate, run
from aftercast.compiled.record import cell_of, history_at, value_of
from aftercast.compiled.spec import CAPACITY, PREFETCH, STATE, UPDATE
from aftercast.engine.clock import clock
from aftercast.engine.clock.closing import NEXT_REVIEW
from aftercast.engine.clock.spacing import is_daily, season_of
from aftercast.engine.effects import regressors
from aftercast.engine.effects.regressors import REGRESSORS_AT
from aftercast.engine.effects.stage import aim
from aftercast.engine.parts.anomalies import episode
from aftercast.engine.parts.bank import BANK_FROM, MODELS
from aftercast.engine.parts.calendar import (
    AUTO_SEASON,
    CLOSING_AT,
    DAILY,
    FIXED_STEP,
    OPENING,
    STEP_SEASON,
)
from aftercast.engine.parts.distances import (
    DISTANCES,
    DISTANCES_END,
    LOWER,
    PATH,
    PATH_CELLS,
    PENDING_AT,
    PENDING_CELLS,
    TARGET,
    UPPER,
    distance_of,
    pending_for,
    rule_output,
)
from aftercast.engine.parts.errors import ERRORS_AT
from aftercast.engine.parts.plan import FIELDS, REGRESSORS, rows_used
from aftercast.engine.parts.screen import SCREENED
from aftercast.engine.period.review import has_changed
from aftercast.engine.state.fit_schedule import HAS_FITS
from aftercast.engine.state.header import (
    CLOCK,
    COUNT,
    ERROR,
    HEADER,
    HELD,
    HELD_TIME,
    NAIVE_ERRORS,
    NEXT_FIT,
    TARGET_TS,
    TICK,
    TS,
)
from aftercast.engine.state.layout import BLOCK_CELLS, FIRST_NAME, NUMBER
from aftercast.engine.state.series_table import (
    BLOCK,
    DIRECTORY_CELLS,
    LAYOUT,
    MORE_ROWS,
    NEEDED,
    PROGRESS,
    STAGGER,
    Progress,
)
from aftercast.engine.step.growth import ROOM, room_needed
from aftercast.engine.step.issue import issue
from aftercast.engine.step.known import TAKE_PLAN, drop_offers, is_plan, needs_more_rows, take_offers
from aftercast.engine.step.learn import learn, pass_over, steps_ignored
from aftercast.engine.step.order import (
    HELD_IGNORED,
    TRIAL,
    UNCOUNTED,
    Stage,
    hold,
    is_far_ahead,
    judge,
    last_learned,
    release,
    trial_of,
)
from aftercast.engine.step.place import move_on, place
from aftercast.engine.step.refresh import LIMIT, refreshes
from aftercast.engine.step.schedule import latest_time, next_due
from aftercast.entries.results import NUMBERS
from aftercast.models.tree import restart

# What the kernel reads and writes for each entry. The numbers follow `results.NUMBERS`. After them come the
# cells of the flag that began the series' open episode, or zeros, and then the entry's `Known` fields.
SLOT, STAGE, LEADER, REFRESHES, IGNORED, TIME, OUT_TS, OUT_VALUE, OUT_N, OUT_TARGET_TS = range(10)
OUT_FORECAST, OUT_LOWER, OUT_UPPER, OUT_ERROR, OUT_MAE, OUT_RMSE, OUT_MASE = range(10, 17)
OUT_SCORE, OUT_ANOMALY = range(17, 19)
FLAG = OUT_TS + len(NUMBERS)
KNOWN = FLAG + episode.FLAG_CELLS

#: An entry's time in microseconds, or NaN; the `ts` of its output, in milliseconds; its value; and whether
#: that is ignored.
Entry = tuple[float, float, float, bool]

NEW, LEARNED, DONE, SILENT = map(float, (Stage.NEW, Stage.LEARNED, Stage.DONE, Stage.SILENT))
READY, PAUSED, RESUMED, STOPPED = map(float, Progress)

#: A row of a trace: the layout's number, the next tick, whether the value came when it was due, and then one
#: pending forecast for each distance. A trace of what was issued has only the first's, and then the path.
TRACE_LAYOUT, TRACE_TICK, TRACE_EXPECTED, TRACE_PENDING = range(4)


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
    latest, judged = at(block, HEADER), not isnan(row[OUT_VALUE])
    row[OUT_SCORE] = episode.score_of(latest) if judged else nan
    row[OUT_ANOMALY] = judged and latest[episode.NUMBER] == block[COUNT]
    for i in range(episode.FLAG_CELLS if latest[episode.OPEN] else 0):
        row[FLAG + i] = latest[episode.NUMBER + i]


@helper
def needs_pause(block: Cells, layout: Cells) -> bool:
    """Whether a fit, or a review of the regressors or closing times, is due, or another layout is needed."""
    time, season = at(block, CLOCK), layout[STEP_SEASON]
    if has_changed(block, layout):
        return True
    if layout[HAS_FITS] and block[COUNT] >= block[NEXT_FIT]:
        return True
    if layout[REGRESSORS_AT] and regressors.review_is_due(block, layout):
        return True
    if 0.0 < block[int(layout[CLOSING_AT]) + NEXT_REVIEW] <= block[TICK]:
        return True
    if not time[clock.SETTLED]:
        return False
    if layout[AUTO_SEASON] and season_of(time[clock.STEP], time[clock.MONTHS]) != season:
        return True
    return is_daily(time[clock.STEP], season) != (layout[DAILY] > 0.0)


@helper
def observe(
    block: Cells, layout: Cells, entry: Entry, offered: bool, traced: Cells, tracing: bool, totals: Cells
) -> float:
    """Learn an entry that is in order. Returns its observation, or NaN if it yields none."""
    (ts, stamp, value, ignored), time = entry, at(block, CLOCK)
    ahead = pending_for(block, layout, 0, 0)[TARGET] - block[TICK]
    overdue = not time[clock.SETTLED] and ts - 1000.0 * block[TARGET_TS] > 0.75 * time[clock.STEP] > 0.0
    y, steps = place(block, layout, ts, value)
    if isnan(y):
        drop_offers(block, layout, layout[REGRESSORS])
        return y
    if (
        offered
        or rows_used(block, layout)
        or steps != 1
        or (block[COUNT] and pending_for(block, layout, 0, 0)[TARGET] != block[TICK] + 1.0)
    ):
        issue(block, layout, 1, totals)
    expected = not (block[COUNT] and (overdue or steps != ahead))
    if ignored:
        pass_over(block, layout, y, stamp, steps, expected)
        return y
    if tracing:
        copy_pending(block, layout, traced, int(layout[DISTANCES]))
        traced[TRACE_EXPECTED] = expected
    # The first value after ignored ones is judged as one after a gap is. An ignored one leaves no error.
    passed = steps_ignored(block, layout, int(block[TICK]) + 1 - max(steps, 1)) if isnan(block[ERROR]) else 0
    learn(block, layout, y, stamp, steps + passed, expected and not passed, totals)
    return y


@helper
def issue_next(block: Cells, layout: Cells, totals: Cells) -> None:
    """Forecast the step at which the next value is due.

    If that is not the next tick, a copy is moved on to it. The series stays, since a value may come sooner.
    """
    time, timed = latest_time(block)
    due, ahead = next_due(block, layout, time, 0, timed)
    block[TARGET_TS], origin = np.floor(due / 1000.0), block
    aim(block, layout, due, timed)
    if ahead != 1:
        origin = cells_at(layout[OPENING])
        for i in range(int(layout[BLOCK_CELLS])):
            origin[i] = block[i]
        # Only a reader's copy, or a series whose profile has just changed, can be short of room.
        move_on(origin, layout, int(min(ahead, layout[ROOM] - block[TICK] + 1.0)))
    issue(origin, layout, int(layout[DISTANCES]), totals)
    if ahead != 1:
        for i in range(int(distance_of(layout, 0)[PENDING_AT]), int(layout[DISTANCES_END])):
            block[i] = origin[i]


@inlined
def take_entry(series: Cells, row: Cells, traced: Cells, tracing: bool, totals: Cells) -> Cells:
    """Set the row's stage, and return the block that has taken it: the series' own, or a trial."""
    block, layout = cells_at(series[BLOCK]), cells_at(series[LAYOUT])
    value, ts, arrival, was_held = row[OUT_VALUE], row[TIME], row[OUT_TS], block[HELD]
    if not isnan(ts):
        row[OUT_TS] = floor(ts / 1000.0)
    learned = last_learned(block, layout)
    known = at(row, KNOWN)
    row[STAGE] = evaluate(layout[TAKE_PLAN], (block, layout, known, ts)) if is_plan(layout, known) else NEW
    revises = row[STAGE] == DONE
    if revises:  # A plan confirms no held entry, so its forecast comes from another trial.
        block = trial_of(block, layout) if was_held else block
    elif row[STAGE] == NEW:
        row[STAGE] = judge(block, learned, ts, not isnan(value))
    if row[STAGE] > DONE:
        row[OUT_TARGET_TS] = block[HELD_TIME] if was_held else learned  # for the message
        return block
    withdrawn = was_held > block[HELD]
    if block[HELD]:
        # Its trial has been counted and traced. A pause that it calls for comes after this entry instead.
        held_ts, held_value = release(block)
        entry = held_ts, held_ts // 1000.0, held_value, was_held == HELD_IGNORED
        uncounted = cells_at(layout[UNCOUNTED])
        observe(block, layout, entry, layout[FIELDS] > 0.0, traced, False, uncounted)
        issue_next(block, layout, uncounted)
    elif withdrawn:
        drop_offers(block, layout, layout[FIELDS])
    offered, row[STAGE] = (not revises and take_offers(block, layout, known)) or withdrawn, DONE
    if isnan(value):
        return block
    step = layout[FIXED_STEP] or block[CLOCK + clock.STEP]
    far_ahead = layout[TRIAL] > 0.0 and is_far_ahead(block, step, ts, 1000.0 * arrival)
    held = far_ahead and not needs_pause(block, layout)
    ignored = row[IGNORED] > 0.0
    if held:
        block = hold(block, layout, ts, value, ignored)
    before, entry = (block[TS], block[TICK]), (ts, row[OUT_TS], value, ignored)
    row[OUT_VALUE] = observe(block, layout, entry, offered, traced, tracing, totals)
    if isnan(row[OUT_VALUE]):
        row[STAGE] = SILENT
        return block
    if not held and needs_pause(block, layout):
        row[STAGE] = LEARNED
    row[REFRESHES] = refreshes(block, layout, before, withdrawn, series[STAGGER]) & ~(LIMIT * ignored)
    return block


@kernel
def step(
    rows: Cells,
    count: int,
    fields: int,
    directory: Cells,
    scored: Cells,
    scored_cells: int,
    issued: Cells,
    issued_cells: int,
    stopping: int,
    totals: Cells,
) -> int:
    """Advance every entry that can go on. Returns how many are left, behind a series that cannot.

    A series stops after each entry that `refreshes` any of the bits in `stopping`.
    `scored` and `issued` are traces with a row for each entry, or with rows of no cells if none is wanted.
    """
    left = 0
    for i in range(count):
        row = at(rows, i * (KNOWN + fields))
        if row[STAGE] >= DONE:
            continue
        series = at(directory, row[SLOT] * DIRECTORY_CELLS)
        block, layout = cells_at(series[BLOCK]), cells_at(series[LAYOUT])
        after, prefetch = at(row, KNOWN + fields), cells_at(at(layout, layout[BANK_FROM])[PREFETCH])
        cold = i + 1 < count and after[SLOT] != row[SLOT] and after[STAGE] < DONE
        prefetch[0] = directory[int(after[SLOT]) * DIRECTORY_CELLS + BLOCK] if cold else 0.0
        if layout[ROOM] < inf and not series[NEEDED]:
            ts = row[TIME] if row[STAGE] == NEW and not isnan(row[OUT_VALUE]) else nan
            needed = room_needed(block, layout, ts) if series[PROGRESS] in (READY, RESUMED) else 0.0
            series[NEEDED] = needed if needed > layout[ROOM] else 0.0
        if row[STAGE] == NEW and not series[NEEDED] and needs_more_rows(block, layout, at(row, KNOWN)):
            series[NEEDED] = MORE_ROWS
        if series[NEEDED]:
            left += 1
            continue
        if series[PROGRESS] == RESUMED:
            # The entry that paused the series is this one, unless its batch was interrupted.
            issue_next(block, layout, totals)
            series[PROGRESS] = READY
        if series[PROGRESS] == READY and row[STAGE] == NEW:
            traced = at(scored, i * scored_cells)
            block = take_entry(series, row, traced, scored_cells > 0, totals)
            if row[STAGE] == DONE or row[STAGE] == SILENT:
                issue_next(block, layout, totals)
            elif row[STAGE] == LEARNED:
                series[PROGRESS] = PAUSED
        if series[PROGRESS] != READY:
            left += 1
        elif row[STAGE] <= DONE:
            row[STAGE] = DONE
            report(block, layout, row)
            if stopping & int(row[REFRESHES]):
                series[PROGRESS] = STOPPED
            if issued_cells:
                copy_issued(block, layout, at(issued, i * issued_cells))
    return left


@kernel
def relearn(block: Cells, layout: Cells, top: int, first: int) -> None:
    """Restart the top node whose spec is at `top`, and run it over the record from tick `first` on."""
    node = at(layout, top)
    restart(block, node, 0)
    state, last = at(block, node[STATE]), int(block[TICK])
    for tick in range(max(first, 1, last - int(node[CAPACITY]) + 1), last + 1):
        y = history_at(state, node, tick) if layout[SCREENED] else value_of(cell_of(state, node, tick)[0])
        run(node[UPDATE], (state, node, tick, y))


@kernel
def reissue(block: Cells, layout: Cells, totals: Cells) -> None:
    """Forecast again, for a series whose bank has changed."""
    issue_next(block, layout, totals)
