"""Fixed share (Herbster & Warmuth 1998): exponential weights, of which a share is spread evenly each step.

    v ∝ u·exp(η·r), normalised;    u = share/K + (1 − share)·v

We keep log(K·u), so that zeros are equal weights.
"""

from math import exp, inf, log
from typing import Literal

from pydantic import Field

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import WIDTH
from aftercast.rules.base import Member, RuleNode, column, weighted_mean
from aftercast.rules.regret.base import OWN_PARAMS, RegretRule, learning_rate, regret

SQUARES, SHARED = range(2)
LOG_WEIGHT, COLUMNS = range(2)
SHARE = OWN_PARAMS


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    models, log_weight = int(spec[WIDTH]), column(state, spec, LOG_WEIGHT)
    largest, top, total = 0.0, -inf, 0.0
    for k in range(models):
        largest = max(largest, regret(spec, mean[k], combined, y) ** 2)
    state[SQUARES] += largest
    eta = learning_rate(spec, state[SQUARES])
    for k in range(models):
        log_weight[k] += eta * regret(spec, mean[k], combined, y)
        top = max(top, log_weight[k])
    for k in range(models):
        total += exp(log_weight[k] - top)
    for k in range(models):
        v = exp(log_weight[k] - top) / total
        log_weight[k] = log(spec[SHARE] + (1.0 - spec[SHARE]) * models * v)


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, log_weight = int(spec[WIDTH]), column(state, spec, LOG_WEIGHT)
    for k in range(models):
        weight[k] = exp(log_weight[k])
    return weighted_mean(mean, weight, models)


class FixedShare(RegretRule):
    """Exponential weights that let a model come back."""

    scale_free = False  # An `eta` that the user sets depends on the data's units.
    examples = (*RegretRule.examples, {"eta": 0.01})

    kind: Literal["fixed_share"] = "fixed_share"
    eta: float | None = Field(None, gt=0, le=1e100)
    """The learning rate, in units of 1 / loss. If left out, it follows the size of the regrets."""
    share: float = Field(0.05, gt=0, le=1)
    """The share of the weight that is spread evenly at each step."""

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        params = (*self._params(self.eta), self.share)
        return RuleNode(update, combine, params, shared=SHARED, columns=COLUMNS)
