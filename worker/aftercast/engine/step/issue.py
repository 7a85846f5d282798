"""Issue forecasts: ask the models, combine them under each rule, and put an interval around the result."""

from math import isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at, evaluate, run
from aftercast.compiled.spec import FORECAST, HORIZON, SPAN, STATE, WIDTH, fill
from aftercast.engine.effects import special_days
from aftercast.engine.effects.special_days import SPECIAL_AT
from aftercast.engine.effects.stage import foresee
from aftercast.engine.parts import interval, screen
from aftercast.engine.parts.bank import BANK_FROM, LEAVES_FROM, MODEL_OUTPUT, MODELS
from aftercast.engine.parts.baseline import as_value, effect_of, latest_baseline
from aftercast.engine.parts.distances import (
    DISTANCES,
    INTERVAL_AT,
    LOWER,
    MEANS,
    PATH,
    PATH_CELLS,
    PATH_FORECAST,
    PATH_LOWER,
    PATH_UPPER,
    RULES,
    RULES_FROM,
    SPACING,
    SPARE,
    TARGET,
    UPPER,
    Z,
    distance_of,
    pending_for,
    rule_output,
)
from aftercast.engine.parts.envelope import CONFINE
from aftercast.engine.parts.floor_ceiling import limited, limits_of
from aftercast.engine.parts.sampling import STRIDES, is_sampled
from aftercast.engine.parts.screen import SCREEN_AT, SCREENED
from aftercast.engine.state.header import COUNT, PEAK, TICK
from aftercast.engine.views import RESETS
from aftercast.models.tree import forecast_children, restart

#: A model has diverged when it forecasts this many times the largest value ever seen.
DIVERGED = 1e6
#: A normal error's standard deviation, in mean absolute errors.
MEAN_TO_DEVIATION = 1.25

Widths = tuple[float, float]


@helper
def ask_models(block: Cells, layout: Cells) -> None:
    """Have the bank write its means, and then its variances, to the layout's MODEL_OUTPUT."""
    bank, model_output = at(layout, layout[BANK_FROM]), cells_at(layout[MODEL_OUTPUT])
    cells = int(layout[MODELS] * bank[HORIZON])
    fill(model_output, 2 * cells, nan)
    forecast_children(block, bank, int(block[TICK]), model_output, at(model_output, cells))


@helper
def collect(block: Cells, layout: Cells, h: int, pending: Cells, totals: Cells, resets: bool) -> bool:
    """Copy the models' forecasts to `pending`, but not those that diverged. True if any is awake.

    A model whose first step diverged loses its whole path, and with `resets` it starts again.
    """
    models, steps = int(layout[MODELS]), int(at(layout, layout[BANK_FROM])[HORIZON])
    model_output = cells_at(layout[MODEL_OUTPUT])
    leaves, limit, awake = at(layout, layout[LEAVES_FROM]), DIVERGED * block[PEAK], False
    for k in range(models):
        mean, variance = model_output[k * steps + h], model_output[(models + k) * steps + h]
        if abs(mean) > limit and leaves[k] > 0.0:
            mean = nan
            if h == 0:
                fill(at(model_output, k * steps), steps, nan)
                if resets:
                    restart(block, at(layout, leaves[k]), 0)
                    totals[RESETS] += 1.0
        pending[MEANS + k] = mean
        pending[MEANS + models + k] = variance if 0.0 <= variance < 1e300 else nan
        awake |= not isnan(mean)
    return awake


@helper
def combine(block: Cells, layout: Cells, rule: Cells, pending: Cells, awake: bool, output: Cells) -> None:
    """Write a rule's forecast and weights to `output`: the last value and no weights, if it has none."""
    models, mean = int(rule[WIDTH]), at(pending, MEANS)
    output[0] = nan
    if awake:
        arguments = (at(block, rule[STATE]), rule, mean, at(mean, models), at(output, 1))
        output[0] = evaluate(rule[FORECAST], arguments)
    if not abs(output[0]) < 1e150:
        output[0] = latest_baseline(block, layout) if block[COUNT] else nan
        fill(at(output, 1), models, 0.0)


@helper
def first_rules(layout: Cells) -> Cells:
    return at(layout, distance_of(layout, 0)[RULES_FROM])


@helper
def is_novice(block: Cells, layout: Cells, h: int) -> bool:
    """Whether a distance is one that learns from a sample, and has had too few errors to go by them alone."""
    return h >= STRIDES and block[int(distance_of(layout, h)[INTERVAL_AT]) + interval.COUNT] < interval.ENOUGH


@helper
def rules_for(block: Cells, layout: Cells, h: int, nearer: Cells) -> Cells:
    """The specs of the rules that weigh a step: its distance's own, or else the `nearer` step's."""
    if h >= layout[DISTANCES] or is_novice(block, layout, h):
        return nearer
    return at(layout, distance_of(layout, h)[RULES_FROM])


@helper
def interval_widths(block: Cells, layout: Cells, h: int, pending: Cells) -> Widths:
    """How far the interval reaches below and above the published rule's forecast."""
    models, state = int(layout[MODELS]), at(block, distance_of(layout, h)[INTERVAL_AT])
    output, disagreement = rule_output(pending, models, 0), 0.0
    for k in range(models):
        if output[1 + k] > 0.0:
            disagreement += min(output[1 + k], 1.0) * abs(pending[MEANS + k] - output[0])
    return interval.widths(state, layout[Z], output[0], disagreement)


@helper
def publish(block: Cells, layout: Cells, h: int, pending: Cells, rules: int, widths: Widths) -> None:
    """Put the effects into the first few `rules`' forecasts. The first's and its bounds join the PATH."""
    models, limits = int(layout[MODELS]), limits_of(block, layout)
    output, step = rule_output(pending, models, 0), at(cells_at(layout[PATH]), h * PATH_CELLS)
    day, miss = special_days.effect_at(block, layout, h, output[0]) if layout[SPECIAL_AT] else (0.0, 0.0)
    effect, shift = effect_of(layout, h), screen.shift_at(block, layout, h, output[0]) + day
    own, factor = limited(as_value(output[0] + day, effect), limits), 1.0 + effect[0]
    for r in range(rules):
        combined = rule_output(pending, models, r)
        combined[0] = limited(as_value(combined[0] + shift, effect), limits)
    for k in range(models if shift or effect[0] or effect[1] else 0):
        pending[MEANS + k] = as_value(pending[MEANS + k] + shift, effect)
        pending[MEANS + models + k] *= factor * factor
    least = layout[Z] * MEAN_TO_DEVIATION * max(factor * miss, effect[2])
    # A run of wild values may end or go on, so the interval covers both.
    lower = min(own, output[0]) - max(factor * widths[0], least)
    upper = max(own, output[0]) + max(factor * widths[1], least)
    # A bound a hair above the floor would miss every zero of a sparse count.
    near = screen.negligible(block, layout)
    pending[LOWER] = limits[0] if lower < limits[0] + near else lower
    pending[UPPER] = limits[1] if upper > limits[1] - near else upper
    step[PATH_FORECAST], step[PATH_LOWER], step[PATH_UPPER] = output[0], pending[LOWER], pending[UPPER]


@helper
def issue(block: Cells, layout: Cells, distances: int, totals: Cells) -> None:
    """Forecast the steps after the series' tick, at the first few `distances`."""
    models, rules, nearer = int(layout[MODELS]), first_rules(layout), (0.0, 0.0)
    ask_models(block, layout)
    if layout[CONFINE]:
        run(layout[CONFINE], (block, layout))
    foresee(block, layout, distances)
    for h in range(distances):
        target = int(block[TICK]) + 1 + h
        kept = is_sampled(target, int(distance_of(layout, h)[SPACING]))
        pending = pending_for(block, layout, h, target) if kept else cells_at(layout[SPARE])
        pending[TARGET] = target
        awake = collect(block, layout, h, pending, totals, True)
        rule = rules = rules_for(block, layout, h, rules)
        combined = int(layout[RULES]) if kept else 1
        for r in range(combined):
            combine(block, layout, rule, pending, awake, rule_output(pending, models, r))
            rule = at(rule, rule[SPAN])
        if layout[SPECIAL_AT] and not h:
            block[int(layout[SPECIAL_AT]) + special_days.EXPECTED] = rule_output(pending, models, 0)[0]
        if layout[SCREENED] and not h:
            block[int(layout[SCREEN_AT]) + screen.EXPECTED] = rule_output(pending, models, 0)[0]
        below, above = interval_widths(block, layout, h, pending)
        if is_novice(block, layout, h):
            state = at(block, distance_of(layout, h)[INTERVAL_AT])
            below = interval.borrowed(state, h + 1, below, nearer[0])
            above = interval.borrowed(state, h + 1, above, nearer[1])
        nearer = below, above
        publish(block, layout, h, pending, combined, nearer)
