"""The interface of a rule: its settings, and two kernels over its own cells of state.

Each distance ahead has its own state, which starts as zeros: the shared cells, then columns of one cell a
model, then square matrices.
"""

from dataclasses import dataclass
from math import isnan, nan
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from aftercast.compiled.bounds import Limit, read_only
from aftercast.compiled.kernel import Kernel, helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import KEPT, WIDTH
from aftercast.section import Method


def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    """Write every `weight[k]`, zero for a model that sleeps, and return the combined forecast.

    `mean[k]` is model k's forecast, NaN while it sleeps; at least one model is awake. `variance[k]` is the
    variance that it stated, or NaN. Change no state.
    """
    raise NotImplementedError


def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    """Learn from the value y. The other arguments are what `combine` was given, and gave, for it."""


class Member(NamedTuple):
    """What a rule may know of one model."""

    name: str
    prior: float
    #: Where the model's state starts in the series' block.
    state: int


@dataclass(frozen=True)
class RuleNode:
    """A rule, made concrete for one bank."""

    update: Kernel
    combine: Kernel
    params: tuple[float, ...] = ()
    shared: int = 0
    columns: int = 0
    matrices: int = 0
    scratch: int = 0
    #: A rule that this one wraps. Its spec follows this one's.
    inner: "RuleNode | None" = None

    def __post_init__(self) -> None:
        self.update.require(update, "a rule")
        self.combine.require(combine, "a rule")

    def size(self, models: int) -> int:
        """Cells of state, without the inner rule's."""
        return self.shared + self.columns * models + self.matrices * models**2

    def limits(self, models: int) -> tuple[dict[str, Limit], dict[str, Limit]]:
        """The cells that `update` and `combine` may use."""
        given = {"mean": read_only(models), "variance": read_only(models)}
        return (
            given | {"state": Limit(self.size(models)), "weight": read_only(models)},
            given | {"state": read_only(self.size(models)), "weight": Limit(models)},
        )


class Rule(Method):
    """A profile's `rule`, or one of its `shadow` rules."""

    needs_likelihood: ClassVar[bool] = False
    #: Whether scaling the data leaves the weights as they are.
    scale_free: ClassVar[bool] = True

    start: int = Field(0, ge=0)
    """The errors of this many first values stay out of the weights."""
    bias: Literal["none", "absolute", "percent"] = "none"
    """First correct each model for its running mean error."""

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        raise NotImplementedError

    def _only_with(self, key: str, choice: str, *values: object) -> None:
        """Refuse a `key` that was given, unless the setting `choice` has one of the `values` that use it."""
        if getattr(self, key) is not None and getattr(self, choice) not in values:
            allowed = " or ".join(map(repr, values))
            raise ValueError(f"{key} is used only with {choice} = {allowed}, not {getattr(self, choice)!r}")


@helper
def column(state: Cells, spec: Cells, number: int) -> Cells:
    """One of the state's columns. The matrices start where the column after the last would."""
    return at(state, spec[KEPT] + number * spec[WIDTH])


@helper
def weighted_mean(mean: Cells, weight: Cells, models: int) -> float:
    """Scale the awake models' weights to sum to one, and combine. If they sum to zero, use equal ones."""
    total = awake = 0.0
    heaviest = -1
    for k in range(models):
        if isnan(mean[k]):
            weight[k] = 0.0
        else:
            total, awake = total + weight[k], awake + 1.0
            if heaviest < 0 or weight[k] > weight[heaviest]:
                heaviest = k
    if heaviest < 0:  # A wrapping rule's corrections can leave no forecast.
        return nan
    usable = 1e-300 < total < 1e300
    scale = 1.0 / (total if usable else awake)
    # Summing offsets from one forecast loses no precision on a large level, and is exact if all agree.
    offset = 0.0
    for k in range(models):
        if not isnan(mean[k]):
            weight[k] = weight[k] * scale if usable else scale
            offset += weight[k] * (mean[k] - mean[heaviest])
    return mean[heaviest] + offset
