"""MLpol (Gaillard, Stoltz & van Erven 2014): polynomial weights, with a learning rate for each model.

    w_k ∝ max(R_k, 0) / (B + S_k)

R_k sums model k's regrets and S_k their squares; B is the largest squared regret of any model so far.
"""

from typing import Literal

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import WIDTH
from aftercast.rules.base import Member, RuleNode, column, weighted_mean
from aftercast.rules.regret.base import RegretRule, regret

BOUND, SHARED = range(2)
REGRET, SQUARES, COLUMNS = range(3)


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    total, squares = column(state, spec, REGRET), column(state, spec, SQUARES)
    for k in range(int(spec[WIDTH])):
        r = regret(spec, mean[k], combined, y)
        total[k] += r
        squares[k] += r * r
        state[BOUND] = max(state[BOUND], r * r)


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    total, squares = column(state, spec, REGRET), column(state, spec, SQUARES)
    for k in range(int(spec[WIDTH])):
        weight[k] = max(total[k], 0.0) / (state[BOUND] + squares[k]) if state[BOUND] else 0.0
    return weighted_mean(mean, weight, int(spec[WIDTH]))


class MlPol(RegretRule):
    """Weight for the models that have beaten the combination so far."""

    kind: Literal["mlpol"] = "mlpol"

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return RuleNode(update, combine, self._params(), shared=SHARED, columns=COLUMNS)
