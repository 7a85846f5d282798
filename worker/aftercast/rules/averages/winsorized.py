"""The winsorized mean of the models that are awake."""

from typing import Literal

from pydantic import Field

from aftercast.rules.averages.ranks import by_rank
from aftercast.rules.base import Member, Rule, RuleNode


class Winsorized(Rule):
    """The mean once the highest and the lowest forecasts are moved in to the nearest of the rest."""

    examples = ({"trim": 0.25},)

    kind: Literal["winsorized"] = "winsorized"
    trim: float = Field(0.2, ge=0, lt=0.5)
    """The share of the awake models at each end, rounded down to whole models."""

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        return by_rank(self.trim, winsorize=True)
