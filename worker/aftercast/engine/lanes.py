"""Issue forecasts, and score them when their value comes.

Lane h looks h + 1 steps ahead, so it has h + 1 panels waiting, in a ring.
"""

from math import isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at, evaluate, run
from aftercast.compiled.record import FORECAST, SPAN, STATE, UPDATE, fill
from aftercast.engine.cells import (
    BANK_FROM,
    BOARD,
    COUNT,
    COVERAGE,
    COVERED,
    ERROR,
    ERRORS_AT,
    INTERVAL_AT,
    LANE_CELLS,
    LANES,
    LANES_FROM,
    LEAVES_FROM,
    LEVEL,
    LOWER,
    MEANS,
    MODELS,
    NAIVE_ERRORS,
    PANEL_CELLS,
    PANELS_AT,
    PEAK,
    RESETS,
    RULES,
    RULES_FROM,
    SCORED,
    STARTS_FROM,
    TARGET,
    TICK,
    UPPER,
    VALUE,
    Z,
)
from aftercast.evaluation import running
from aftercast.evaluation.interval import bounds, calibrate
from aftercast.evaluation.running import add_error
from aftercast.models.tree import forecast_children, restart

#: A model has diverged when it forecasts this many times the largest value ever seen.
DIVERGED = 1e6


@helper
def lane_of(plan: Cells, h: int) -> Cells:
    return at(plan, plan[LANES_FROM] + h * LANE_CELLS)


@helper
def panel_for(block: Cells, plan: Cells, h: int, tick: int) -> Cells:
    return at(block, lane_of(plan, h)[PANELS_AT] + (tick % (h + 1) if h else 0) * plan[PANEL_CELLS])


@helper
def verdict_of(panel: Cells, models: int, rule: int) -> Cells:
    """A rule's forecast, followed by its weights."""
    return at(panel, MEANS + 2 * models + rule * (models + 1))


@helper
def collect(block: Cells, plan: Cells, h: int, panel: Cells, totals: Cells) -> bool:
    """Copy the models' forecasts from the board, resetting those that diverged. True if any is awake."""
    models, lanes, board = int(plan[MODELS]), int(plan[LANES]), cells_at(plan[BOARD])
    leaves, limit, awake = at(plan, plan[LEAVES_FROM]), DIVERGED * block[PEAK], False
    for k in range(models):
        mean, variance = board[k * lanes + h], board[(models + k) * lanes + h]
        if abs(mean) > limit and leaves[k] > 0.0:
            mean = nan
            if h == 0:
                restart(block, at(plan, leaves[k]), 0)
                fill(at(board, k * lanes), lanes, nan)
                totals[RESETS] += 1.0
        panel[MEANS + k] = mean
        panel[MEANS + models + k] = variance if 0.0 <= variance < 1e300 else nan
        awake |= not isnan(mean)
    return awake


@helper
def issue(block: Cells, plan: Cells, lanes: int, totals: Cells) -> None:
    """Forecast the steps after the series' tick, in the first `lanes` lanes."""
    models, tick, board = int(plan[MODELS]), int(block[TICK]), cells_at(plan[BOARD])
    cells = models * int(plan[LANES])
    fill(board, 2 * cells, nan)
    forecast_children(block, at(plan, plan[BANK_FROM]), tick, board, at(board, cells))
    for h in range(lanes):
        lane, panel = lane_of(plan, h), panel_for(block, plan, h, tick + 1 + h)
        panel[TARGET] = tick + 1 + h
        awake = collect(block, plan, h, panel, totals)
        mean, rule = at(panel, MEANS), at(plan, lane[RULES_FROM])
        for r in range(int(plan[RULES])):
            verdict = verdict_of(panel, models, r)
            verdict[0] = nan
            if awake:
                arguments = (at(block, rule[STATE]), rule, mean, at(mean, models), at(verdict, 1))
                verdict[0] = evaluate(rule[FORECAST], arguments)
            if not abs(verdict[0]) < 1e150:
                verdict[0] = block[VALUE] if block[COUNT] else nan
                fill(at(verdict, 1), models, 0.0)
            rule = at(rule, rule[SPAN])
        verdict, disagreement = verdict_of(panel, models, 0), 0.0
        for k in range(models):
            if verdict[1 + k] > 0.0:
                disagreement += min(verdict[1 + k], 1.0) * abs(mean[k] - verdict[0])
        panel[LOWER], panel[UPPER] = bounds(at(block, lane[INTERVAL_AT]), plan[Z], verdict[0], disagreement)


@helper
def track_errors(block: Cells, plan: Cells, panel: Cells, y: float, totals: Cells) -> None:
    """Keep the recent one-step errors of the rules, the models and the naive forecast."""
    models, errors = int(plan[MODELS]), at(block, plan[ERRORS_AT])
    block[ERROR] = y - verdict_of(panel, models, 0)[0]
    for r in range(int(plan[RULES])):
        add_error(at(errors, r * running.CELLS), y - verdict_of(panel, models, r)[0])
    for k in range(models):
        if not isnan(panel[MEANS + k]):
            add_error(at(errors, (plan[RULES] + k) * running.CELLS), y - panel[MEANS + k])
    if block[COUNT]:
        add_error(at(block, NAIVE_ERRORS), y - block[VALUE])
    inside = panel[LOWER] <= y <= panel[UPPER]
    block[COVERAGE] += (inside - block[COVERAGE]) / errors[running.COUNT]
    totals[SCORED] += 1.0
    totals[COVERED] += inside


@helper
def score(block: Cells, plan: Cells, y: float, totals: Cells) -> None:
    """Teach each lane the error of the forecast that it made for the step after the series' tick."""
    models, tick, starts = int(plan[MODELS]), int(block[TICK]) + 1, at(plan, plan[STARTS_FROM])
    block[ERROR] = nan
    for h in range(int(plan[LANES])):
        lane, panel = lane_of(plan, h), panel_for(block, plan, h, tick)
        combined = verdict_of(panel, models, 0)[0]
        if panel[TARGET] != tick or isnan(combined):
            continue
        mean, rule, awake = at(panel, MEANS), at(plan, lane[RULES_FROM]), False
        for k in range(models):
            awake |= not isnan(mean[k])
        for r in range(int(plan[RULES])):
            if awake and block[COUNT] >= starts[r]:
                verdict = verdict_of(panel, models, r)
                state = at(block, rule[STATE])
                run(rule[UPDATE], (state, rule, mean, at(mean, models), at(verdict, 1), verdict[0], y))
            rule = at(rule, rule[SPAN])
        calibrate(at(block, lane[INTERVAL_AT]), plan[LEVEL], h + 1, combined, panel[LOWER], panel[UPPER], y)
        if h == 0:
            track_errors(block, plan, panel, y, totals)
        panel[TARGET] = 0.0
