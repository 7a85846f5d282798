"""Issue forecasts, and score them when their value comes.

Lane h looks h + 1 steps ahead, so it has h + 1 pending waiting, in a ring.
"""

from math import isnan, nan

from aftercast.compiled import running
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at, evaluate, run
from aftercast.compiled.running import add_error
from aftercast.compiled.spec import FORECAST, SPAN, STATE, UPDATE, fill
from aftercast.engine.interval import bounds, calibrate
from aftercast.engine.state.cells import (
    BANK_FROM,
    COUNT,
    COVERAGE,
    COVERED,
    DISTANCE_CELLS,
    DISTANCES,
    DISTANCES_FROM,
    ERROR,
    ERRORS_AT,
    INTERVAL_AT,
    LEAVES_FROM,
    LEVEL,
    LOWER,
    MEANS,
    MODEL_OUTPUT,
    MODELS,
    NAIVE_ERRORS,
    PEAK,
    PENDING_AT,
    PENDING_CELLS,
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
from aftercast.models.tree import forecast_children, restart

#: A model has diverged when it forecasts this many times the largest value ever seen.
DIVERGED = 1e6


@helper
def distance_of(layout: Cells, h: int) -> Cells:
    return at(layout, layout[DISTANCES_FROM] + h * DISTANCE_CELLS)


@helper
def pending_for(block: Cells, layout: Cells, h: int, tick: int) -> Cells:
    return at(
        block, distance_of(layout, h)[PENDING_AT] + (tick % (h + 1) if h else 0) * layout[PENDING_CELLS]
    )


@helper
def rule_output(pending: Cells, models: int, rule: int) -> Cells:
    """A rule's forecast, followed by its weights."""
    return at(pending, MEANS + 2 * models + rule * (models + 1))


@helper
def collect(block: Cells, layout: Cells, h: int, pending: Cells, totals: Cells) -> bool:
    """Copy the models' forecasts to `pending`, and reset those that diverged. True if any is awake."""
    models, distances, model_output = (
        int(layout[MODELS]),
        int(layout[DISTANCES]),
        cells_at(layout[MODEL_OUTPUT]),
    )
    leaves, limit, awake = at(layout, layout[LEAVES_FROM]), DIVERGED * block[PEAK], False
    for k in range(models):
        mean, variance = model_output[k * distances + h], model_output[(models + k) * distances + h]
        if abs(mean) > limit and leaves[k] > 0.0:
            mean = nan
            if h == 0:
                restart(block, at(layout, leaves[k]), 0)
                fill(at(model_output, k * distances), distances, nan)
                totals[RESETS] += 1.0
        pending[MEANS + k] = mean
        pending[MEANS + models + k] = variance if 0.0 <= variance < 1e300 else nan
        awake |= not isnan(mean)
    return awake


@helper
def issue(block: Cells, layout: Cells, distances: int, totals: Cells) -> None:
    """Forecast the steps after the series' tick, in the first `distances` distances."""
    models, tick, model_output = int(layout[MODELS]), int(block[TICK]), cells_at(layout[MODEL_OUTPUT])
    cells = models * int(layout[DISTANCES])
    fill(model_output, 2 * cells, nan)
    forecast_children(block, at(layout, layout[BANK_FROM]), tick, model_output, at(model_output, cells))
    for h in range(distances):
        distance, pending = distance_of(layout, h), pending_for(block, layout, h, tick + 1 + h)
        pending[TARGET] = tick + 1 + h
        awake = collect(block, layout, h, pending, totals)
        mean, rule = at(pending, MEANS), at(layout, distance[RULES_FROM])
        for r in range(int(layout[RULES])):
            output = rule_output(pending, models, r)
            output[0] = nan
            if awake:
                arguments = (at(block, rule[STATE]), rule, mean, at(mean, models), at(output, 1))
                output[0] = evaluate(rule[FORECAST], arguments)
            if not abs(output[0]) < 1e150:
                output[0] = block[VALUE] if block[COUNT] else nan
                fill(at(output, 1), models, 0.0)
            rule = at(rule, rule[SPAN])
        output, disagreement = rule_output(pending, models, 0), 0.0
        for k in range(models):
            if output[1 + k] > 0.0:
                disagreement += min(output[1 + k], 1.0) * abs(mean[k] - output[0])
        pending[LOWER], pending[UPPER] = bounds(
            at(block, distance[INTERVAL_AT]), layout[Z], output[0], disagreement
        )


@helper
def track_errors(block: Cells, layout: Cells, pending: Cells, y: float, totals: Cells) -> None:
    """Keep the recent one-step errors of the rules, the models and the naive forecast."""
    models, errors = int(layout[MODELS]), at(block, layout[ERRORS_AT])
    block[ERROR] = y - rule_output(pending, models, 0)[0]
    for r in range(int(layout[RULES])):
        add_error(at(errors, r * running.CELLS), y - rule_output(pending, models, r)[0])
    for k in range(models):
        if not isnan(pending[MEANS + k]):
            add_error(at(errors, (layout[RULES] + k) * running.CELLS), y - pending[MEANS + k])
    if block[COUNT]:
        add_error(at(block, NAIVE_ERRORS), y - block[VALUE])
    inside = pending[LOWER] <= y <= pending[UPPER]
    block[COVERAGE] += (inside - block[COVERAGE]) / errors[running.COUNT]
    totals[SCORED] += 1.0
    totals[COVERED] += inside


@helper
def score(block: Cells, layout: Cells, y: float, totals: Cells) -> None:
    """Teach each distance the error of the forecast that it made for the step after the series' tick."""
    models, tick, starts = int(layout[MODELS]), int(block[TICK]) + 1, at(layout, layout[STARTS_FROM])
    block[ERROR] = nan
    for h in range(int(layout[DISTANCES])):
        distance, pending = distance_of(layout, h), pending_for(block, layout, h, tick)
        combined = rule_output(pending, models, 0)[0]
        if pending[TARGET] != tick or isnan(combined):
            continue
        mean, rule, awake = at(pending, MEANS), at(layout, distance[RULES_FROM]), False
        for k in range(models):
            awake |= not isnan(mean[k])
        for r in range(int(layout[RULES])):
            if awake and block[COUNT] >= starts[r]:
                output = rule_output(pending, models, r)
                state = at(block, rule[STATE])
                run(rule[UPDATE], (state, rule, mean, at(mean, models), at(output, 1), output[0], y))
            rule = at(rule, rule[SPAN])
        calibrate(
            at(block, distance[INTERVAL_AT]),
            layout[LEVEL],
            h + 1,
            combined,
            pending[LOWER],
            pending[UPPER],
            y,
        )
        if h == 0:
            track_errors(block, layout, pending, y, totals)
        pending[TARGET] = 0.0
