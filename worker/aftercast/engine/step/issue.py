"""Issue forecasts: ask the models, combine them under each rule, and put an interval around the result."""

from math import isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at, evaluate
from aftercast.compiled.spec import FORECAST, SPAN, STATE, fill
from aftercast.engine.interval import bounds
from aftercast.engine.state.cells import (
    BANK_FROM,
    COUNT,
    DISTANCES,
    INTERVAL_AT,
    LEAVES_FROM,
    LOWER,
    MEANS,
    MODEL_OUTPUT,
    MODELS,
    PEAK,
    RESETS,
    RULES,
    RULES_FROM,
    TARGET,
    TICK,
    UPPER,
    VALUE,
    Z,
)
from aftercast.engine.step.pending import distance_of, pending_for, rule_output
from aftercast.models.tree import forecast_children, restart

#: A model has diverged when it forecasts this many times the largest value ever seen.
DIVERGED = 1e6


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
    """Forecast the steps after the series' tick, at the first few `distances`."""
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
