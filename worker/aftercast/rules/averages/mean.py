"""The plain mean of the models that are awake."""

from typing import Literal

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import WIDTH, fill
from aftercast.rules.base import Member, Rule, RuleNode, weighted_mean


@kernel
def learn_nothing(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    pass


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    fill(weight, int(spec[WIDTH]), 1.0)
    return weighted_mean(mean, weight, int(spec[WIDTH]))


class Mean(Rule):
    """Equal weights."""

    examples = ({}, {"bias": "absolute"})

    kind: Literal["mean"] = "mean"

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return RuleNode(learn_nothing, combine)
