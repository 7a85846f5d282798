"""Bias correction: another rule, run on forecasts corrected for each model's running mean error.

    absolute:  x + mean(e)          percent:  x · (1 + mean(e / x))

Beyond one step ahead, the inner rule is scored with the latest corrections, not those that it combined.
"""

from math import isnan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at, evaluate, run
from aftercast.compiled.spec import FORECAST, LENGTH, PARAMS, SCRATCH, STATE, UPDATE, WIDTH, block_of
from aftercast.rules.base import Member, Rule, RuleNode, column

BIAS, ERRORS, COLUMNS = range(3)
PERCENT = PARAMS

#: An error counts as at most this many times its forecast, which may be all but zero.
LARGEST_RATIO = 10.0


@helper
def correct(state: Cells, spec: Cells, mean: Cells) -> Cells:
    bias, forecasts = column(state, spec, BIAS), cells_at(spec[SCRATCH])
    for k in range(int(spec[WIDTH])):
        forecasts[k] = mean[k] + bias[k] * (mean[k] if spec[PERCENT] else 1.0)
    return forecasts


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    inner = at(spec, spec[LENGTH])
    inner_state = at(block_of(state, spec), inner[STATE])
    run(inner[UPDATE], (inner_state, inner, correct(state, spec, mean), variance, weight, combined, y))
    bias, errors = column(state, spec, BIAS), column(state, spec, ERRORS)
    for k in range(int(spec[WIDTH])):
        if isnan(mean[k]) or (spec[PERCENT] and mean[k] == 0.0):
            continue
        error = y - mean[k]
        if spec[PERCENT]:
            error = max(-LARGEST_RATIO, min(error / mean[k], LARGEST_RATIO))
        errors[k] += 1.0
        bias[k] += (error - bias[k]) / errors[k]


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    inner = at(spec, spec[LENGTH])
    inner_state = at(block_of(state, spec), inner[STATE])
    return evaluate(inner[FORECAST], (inner_state, inner, correct(state, spec, mean), variance, weight))


def with_bias_correction(rule: Rule, bank: tuple[Member, ...]) -> RuleNode:
    """The rule's node, wrapped in the correction that its `bias` asks for, if any."""
    inner = rule.node(bank)
    if rule.bias == "none":
        return inner
    params = (rule.bias == "percent",)
    return RuleNode(update, combine, params, columns=COLUMNS, scratch=len(bank), inner=inner)
