"""The median of the models that are awake."""

from typing import Literal

from aftercast.rules.averages.ranks import by_rank
from aftercast.rules.base import Member, Rule, RuleNode


class Median(Rule):
    """The middle forecast, or the mean of the middle two."""

    kind: Literal["median"] = "median"

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return by_rank(0.5)
