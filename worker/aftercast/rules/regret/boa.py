"""Bernstein online aggregation (Wintenberger 2017).

    η_k = (2.2·S_k)^−½;    Q_k += r_k − η_k·r_k²;    w_k ∝ η_k·exp(η_k·Q_k)

S_k sums model k's squared regrets, this step's included. While it is zero the model has an equal share.
"""

from math import log, nan, sqrt
from typing import Literal

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import WIDTH
from aftercast.rules.base import Member, RuleNode, column, weighted_mean
from aftercast.rules.regret.base import RegretRule, regret
from aftercast.rules.weights import exponentiate, share_out

PENALISED, SQUARES, COLUMNS = range(3)


@helper
def rate(squares: float) -> float:
    return 1.0 / sqrt(2.2 * squares)


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    penalised, squares = column(state, spec, PENALISED), column(state, spec, SQUARES)
    for k in range(int(spec[WIDTH])):
        r = regret(spec, mean[k], combined, y)
        squares[k] += r * r
        if squares[k]:
            penalised[k] += r - rate(squares[k]) * r * r


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models = int(spec[WIDTH])
    penalised, squares = column(state, spec, PENALISED), column(state, spec, SQUARES)
    for k in range(models):
        eta = rate(squares[k])
        weight[k] = log(eta) + eta * penalised[k] if squares[k] else nan
    exponentiate(mean, weight, models)
    share_out(mean, weight, models)
    return weighted_mean(mean, weight, models)


class Boa(RegretRule):
    """Exponential weights that penalise erratic regrets, and tune their own rates."""

    kind: Literal["boa"] = "boa"

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return RuleNode(update, combine, self._params(), columns=COLUMNS)
