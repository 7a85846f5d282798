"""The trimmed mean of the models that are awake."""

from typing import Literal

from pydantic import Field

from aftercast.rules.averages.ranks import by_rank
from aftercast.rules.base import Member, Rule, RuleNode


class Trimmed(Rule):
    """The mean without the highest and the lowest forecasts."""

    examples = ({"trim": 0.25},)

    kind: Literal["trimmed"] = "trimmed"
    trim: float = Field(0.2, ge=0, lt=0.5)
    """The share of the awake models at each end, rounded down to whole models."""

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return by_rank(self.trim)
