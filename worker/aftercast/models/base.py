"""The interface of a model: its settings, and two kernels over its own cells of state.

A fresh state is all zeros, and NaN in a state means that the model has diverged. A tick is the number of a
step in its series, counted from 1, so the seasonal phase is `tick % season`. A tick can repeat, and over a
long gap it leaps by whole seasons.

A transform is a node with children. It hands them changed values and changes their forecasts back.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from aftercast.compiled.arrays import Floats
from aftercast.compiled.bounds import Limit, read_only
from aftercast.compiled.kernel import Kernel
from aftercast.compiled.pointers import Cells
from aftercast.section import Method

#: A year of whole weeks.
YEAR_OF_DAYS = 364

#: The first cells of a model that has a likelihood: its log, the order p + q, the number of estimated
#: parameters, and the sample size.
LOG_LIKELIHOOD, ORDER, ESTIMATED, SAMPLE, LIKELIHOOD_CELLS = range(5)


def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    """Learn the value at step `tick`. NaN is a missing step."""


def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    """Write the forecast of step tick + 1 + h into mean[h], for each h below the horizon. Change no state.

    `mean` and `variance` arrive full of NaN. A model that has no forecast leaves `mean` alone, and is said
    to sleep. Any model may leave `variance` alone. The horizon is `spec[HORIZON]`, which for an outlook is
    not the one that the node was made for.
    """


class FitSchedule(NamedTuple):
    """When a batch fit happens, in observations, and on how many of the latest steps."""

    min_history: int
    refit_every: int
    refit_delay: int
    window: int


class Fit(NamedTuple):
    """What a node's batch fit gives."""

    #: The node's first `fitted` cells of state.
    cells: Floats
    #: From a transform: the values as its child sees them.
    values: Floats | None = None


@dataclass(frozen=True)
class Node:
    """A model or a transform, made concrete for one season."""

    #: Unique in the bank. A leaf's name is the model's name in the output.
    name: str
    update: Kernel
    forecast: Kernel
    #: Cells of state.
    size: int
    params: tuple[float, ...] = ()
    children: tuple["Node", ...] = ()
    #: Cells of working memory, and how many more it needs for each step that it is asked to forecast.
    scratch: int = 0
    scratch_per_step: int = 0
    #: How many of the series' latest values it reads through `history_at`.
    history: int = 0
    #: The period that its state depends on, or 1. Stored state is kept only while name and period match.
    period: int = 1
    #: The season that it goes by, if that is not the series'.
    season: int = 0
    #: How many of its first cells it can use up to a tick and count, which are under two periods. A young
    #: series is given only those. Unset, it is given all.
    used_by: Callable[[int], int] | None = None
    #: Log of the model's weight before any evidence, for the rules that take a prior.
    prior: float = 0.0
    likelihood: bool = False
    #: Set on a top node: the engine keeps its models' paths near the series' history, from the second step.
    confined: bool = False
    #: Set on a top node: the engine keeps wild values from the bank that it is in.
    screened: bool = False
    #: Set on a top node: the engine draws an outlier in before it gives it to this node.
    steady: bool = False
    #: The cells of state that hold the series' level, which the engine moves after a lasting jump.
    levels: tuple[int, ...] = ()
    #: Set on a top node that needs positive values. A jump scales the levels under it.
    multiplicative: bool = False
    #: The outside source whose forecasts the engine hands to this model.
    source: str | None = None
    #: Leading cells of state that `fit` fills, and that outlive a restart of the model.
    fitted: int = 0
    #: `fit(values, first_tick)` runs in another process, so it must pickle. Missing steps are NaN. It
    #: raises when it fails. A fitted node is a chain: no node in it has more than one child.
    fit: Callable[[Floats, int], Fit] | None = None
    #: Set on the top node of a chain that is fitted.
    schedule: FitSchedule | None = None

    def __post_init__(self) -> None:
        self.update.require(update, f"model {self.name}")
        self.forecast.require(forecast, f"model {self.name}")

    def limits(self, horizon: int) -> tuple[dict[str, Limit], dict[str, Limit]]:
        """The cells that `update` and `forecast` may use."""
        forecasts = Limit(len(self.leaves()) * horizon)
        forecasting = {"state": read_only(self.size), "mean": forecasts, "variance": forecasts}
        return {"state": Limit(self.size)}, forecasting

    def walk(self) -> Iterator["Node"]:
        """This node and its descendants, parents first."""
        yield self
        for child in self.children:
            yield from child.walk()

    def leaves(self) -> list["Node"]:
        return [node for node in self.walk() if not node.children]


class Shape(NamedTuple):
    """What a node needs to know of its series."""

    season: int
    horizon: int
    #: Whether its steps are days, whatever its season.
    daily: bool = False
    #: A period that it has besides the season, or 0.
    second_period: int = 0


class Model(Method):
    """One entry of a profile's `models`, after lists have been expanded."""

    def nodes(self, shape: Shape) -> tuple[Node, ...]:
        """What the entry adds to the bank."""
        return (self.node(shape),)

    def node(self, shape: Shape) -> Node:
        raise NotImplementedError
