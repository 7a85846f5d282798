"""Score the pending forecasts when their value comes: the rules and the interval learn from the errors."""

from math import isnan, nan

from aftercast.compiled import running
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, run
from aftercast.compiled.running import add_error
from aftercast.compiled.spec import SPAN, STATE, UPDATE
from aftercast.engine.parts.bank import MODELS
from aftercast.engine.parts.baseline import as_baseline, effect_of
from aftercast.engine.parts.distances import (
    DISTANCES,
    INTERVAL_AT,
    LEVEL,
    LOWER,
    MEANS,
    RULES,
    RULES_FROM,
    STARTS_FROM,
    STRIDE,
    TARGET,
    UPPER,
    distance_of,
    pending_for,
    rule_output,
)
from aftercast.engine.parts.errors import ERRORS_AT
from aftercast.engine.parts.floor_ceiling import CEILING, FLOOR, limited, limits_of
from aftercast.engine.parts.interval import track_misses, track_sizes
from aftercast.engine.parts.sampling import is_sampled
from aftercast.engine.parts.screen import calm_steps, is_lull, run_length
from aftercast.engine.state.header import COUNT, COVERAGE, ERROR, NAIVE_ERRORS, TICK, VALUE
from aftercast.engine.views import COVERED, SCORED


@helper
def track_errors(
    block: Cells, layout: Cells, pending: Cells, y: float, expected: bool, totals: Cells
) -> None:
    """Keep the recent one-step errors of the rules, the models and the naive forecast."""
    models, errors = int(layout[MODELS]), at(block, layout[ERRORS_AT])
    block[ERROR] = y - rule_output(pending, models, 0)[0]
    for r in range(int(layout[RULES])):
        add_error(at(errors, r * running.CELLS), y - rule_output(pending, models, r)[0])
    for k in range(models):
        if not isnan(pending[MEANS + k]):
            add_error(at(errors, (layout[RULES] + k) * running.CELLS), y - pending[MEANS + k])
    if block[COUNT] and not isnan(block[VALUE]):
        add_error(at(block, NAIVE_ERRORS), y - block[VALUE])
    if expected:  # Otherwise the interval was never published.
        inside = pending[LOWER] <= y <= pending[UPPER]
        block[COVERAGE] += (inside - block[COVERAGE]) / errors[running.COUNT]
        totals[SCORED] += 1.0
        totals[COVERED] += inside


@helper
def score(block: Cells, layout: Cells, y: float, special: bool, expected: bool, totals: Cells) -> None:
    """Teach each distance the error of the forecast that it made for the step after the series' tick."""
    models, tick, starts = int(layout[MODELS]), int(block[TICK]) + 1, at(layout, layout[STARTS_FROM])
    block[ERROR], calm = nan, calm_steps(block, layout)
    # No interval could hold a value beyond the profile's limits, so none widens for it.
    reachable, effect = limited(y, (layout[FLOOR], layout[CEILING])), effect_of(layout, 0)
    for h in range(int(layout[DISTANCES])):
        distance, pending = distance_of(layout, h), pending_for(block, layout, h, tick)
        combined = rule_output(pending, models, 0)[0]
        if pending[TARGET] != tick or isnan(combined) or not is_sampled(tick, int(distance[STRIDE])):
            continue
        if h == 0:
            track_errors(block, layout, pending, y, expected, totals)
        pending[TARGET] = 0.0
        spread, overlap = at(block, distance[INTERVAL_AT]), (h + 1) / distance[STRIDE]
        if run_length(block, layout) <= 1.0:  # A run of wild values is one miss.
            limits = limits_of(block, layout)
            track_misses(spread, layout[LEVEL], overlap, pending[LOWER], pending[UPPER], limits, reachable)
        if special or calm <= h + 1:  # It is withheld, or a wild value has come since the forecast's origin.
            continue
        mean, rule, awake = at(pending, MEANS), at(layout, distance[RULES_FROM]), False
        for k in range(models):
            awake |= not isnan(mean[k])
        forecast = as_baseline(combined, effect)
        lull = is_lull(block, layout, as_baseline(y, effect), forecast)
        for r in range(0 if lull else int(layout[RULES])):
            if awake and block[COUNT] >= starts[r]:
                output = rule_output(pending, models, r)
                state = at(block, rule[STATE])
                run(rule[UPDATE], (state, rule, mean, at(mean, models), at(output, 1), output[0], y))
            rule = at(rule, rule[SPAN])
        track_sizes(spread, h + 1, overlap, forecast, as_baseline(reachable, effect))
