"""Selection: all weight on the model with the lowest criterion, the first in the bank if several tie."""

from math import inf, isnan
from typing import Literal

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import WIDTH
from aftercast.rules.averages.mean import learn_nothing
from aftercast.rules.base import Member, Rule, RuleNode
from aftercast.rules.likelihood.criteria import criterion_params, half_criterion


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    chosen, lowest = 0, inf
    for k in range(int(spec[WIDTH])):
        weight[k] = 0.0
        criterion = half_criterion(state, spec, k)
        if not isnan(mean[k]) and criterion < lowest:
            chosen, lowest = k, criterion
    weight[chosen] = 1.0
    return mean[chosen]


class Select(Rule):
    """One model at a time, chosen by its latest fit."""

    needs_likelihood = True
    examples = ({}, {"criterion": "aicc"}, {"criterion": "bic"}, {"criterion": "hq"})

    kind: Literal["select"] = "select"
    criterion: Literal["aic", "aicc", "bic", "hq"] = "aic"

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return RuleNode(learn_nothing, combine, criterion_params(self.criterion, bank))
