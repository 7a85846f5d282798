"""The exponentially weighted average: w_k ∝ exp(η·R_k), where R_k sums model k's regrets."""

from math import inf
from typing import Literal

from pydantic import Field

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import WIDTH
from aftercast.rules.base import Member, RuleNode, column, weighted_mean
from aftercast.rules.regret.base import RegretRule, learning_rate, regret
from aftercast.rules.weights import exponentiate

SQUARES, SHARED = range(2)
REGRET, COLUMNS = range(2)


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    models, total = int(spec[WIDTH]), column(state, spec, REGRET)
    top, largest = -inf, 0.0
    for k in range(models):
        r = regret(spec, mean[k], combined, y)
        total[k] += r
        top, largest = max(top, total[k]), max(largest, r * r)
    state[SQUARES] += largest
    # Only differences matter. With the leader at zero, one huge regret does not swallow later ones.
    for k in range(models):
        total[k] -= top


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, total = int(spec[WIDTH]), column(state, spec, REGRET)
    eta = learning_rate(spec, state[SQUARES])
    for k in range(models):
        weight[k] = eta * total[k]
    exponentiate(mean, weight, models)
    return weighted_mean(mean, weight, models)


class Ewa(RegretRule):
    """Exponential weights on the summed regrets."""

    scale_free = False  # An `eta` that the user sets depends on the data's units.
    examples = (*RegretRule.examples, {"eta": 0.01})

    kind: Literal["ewa"] = "ewa"
    eta: float | None = Field(None, gt=0, le=1e100)
    """The learning rate, in units of 1 / loss. If left out, it follows the size of the regrets."""

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return RuleNode(update, combine, self._params(self.eta), shared=SHARED, columns=COLUMNS)
