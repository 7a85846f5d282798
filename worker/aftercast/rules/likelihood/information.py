"""Information weights: w_k ∝ exp(−ΔIC_k / 2), where ΔIC is a model's criterion less the lowest."""

from typing import Literal

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import WIDTH
from aftercast.rules.averages.mean import learn_nothing
from aftercast.rules.base import Member, Rule, RuleNode, weighted_mean
from aftercast.rules.likelihood.criteria import criterion_params, half_criterion
from aftercast.rules.weights import exponentiate


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models = int(spec[WIDTH])
    for k in range(models):
        weight[k] = -half_criterion(state, spec, k)
    exponentiate(mean, weight, models)
    return weighted_mean(mean, weight, models)


class Information(Rule):
    """Weights from each model's latest fit."""

    needs_likelihood = True
    examples = ({}, {"criterion": "bic"})

    kind: Literal["information"] = "information"
    criterion: Literal["aic", "bic"] = "aic"

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return RuleNode(learn_nothing, combine, criterion_params(self.criterion, bank))
