"""What comes out of the engine for a batch, as columns."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import Batch, Refusal

#: The columns of `Results.numbers`, named as in the output stream. Times are whole epoch milliseconds.
NUMBERS = ("ts", "value", "n", "target_ts", "forecast", "lower", "upper", "error", "mae", "rmse", "mase")


class Alert(NamedTuple):
    """A series has crossed its tolerance. The fields are those of the `alerts` stream."""

    series: str
    ts: float
    n: int
    #: "over" or "ok".
    state: str
    measure: str
    recent: float
    limit: float


@dataclass(slots=True)
class Trace:
    """What was forecast for the values in some rows of a batch: those whose series share a layout.

    Arrays are indexed by position in `rows`, then by steps ahead less one. NaN marks no forecast.
    """

    rows: NDArray[np.intp]
    models: tuple[str, ...]
    #: The published rule, then the shadow rules.
    rules: tuple[str, ...]
    #: The last index is the model. The weights are the published rule's.
    forecasts: Floats
    weights: Floats
    #: The last index is the rule.
    combined: Floats
    lower: Floats
    upper: Floats
    #: The share of values that the interval should hold.
    level: float
    #: For each row, its step's number in its series, missing steps counted.
    ticks: Floats


@dataclass(slots=True)
class Results:
    """One row per row of the batch. A row listed in `refused` changed nothing, and its cells mean nothing."""

    #: Shape (rows, len(NUMBERS)). NaN stands for an unknown number; nothing is infinite.
    numbers: Floats
    leader: list[str]
    refused: dict[int, Refusal]
    #: The `models` field as JSON, when some profile sets `detail`.
    models: list[bytes] | None = None
    #: The `path` field as JSON, when some profile's horizon is above 1.
    path: list[bytes] | None = None
    #: Series that took up a batch fit. Replaying them is slow, so they are worth a snapshot now.
    refitted: set[str] = field(default_factory=set)
    #: In the order of their rows.
    alerts: list[Alert] = field(default_factory=list)
    #: Filled when `process` is asked to trace.
    traces: list[Trace] = field(default_factory=list)

    def ticks(self, rows: int) -> list[int]:
        """The tick of each of the batch's `rows` according to the traces, or 0 if it was not scored."""
        ticks = np.zeros(rows, np.int64)
        for trace in self.traces:
            ticks[trace.rows] = trace.ticks
        return ticks.tolist()


@dataclass(slots=True)
class Bucketed(Results):
    """Results with buckets. An event closes any number of buckets, so only `refused` is by row."""

    #: Closed buckets, and the rows of series without buckets, in the order of the rows that gave them.
    observations: Batch = field(kw_only=True)
    #: One row for each of those.
    learned: Results = field(kw_only=True)

    @classmethod
    def of(cls, refused: dict[int, Refusal], observations: Batch, learned: Results) -> Self:
        results = cls(learned.numbers[:0], [], refused, observations=observations, learned=learned)
        results.refitted, results.alerts = learned.refitted, learned.alerts
        return results


def observed(batch: Batch, results: Results) -> tuple[Batch, Results]:
    """The observations that a batch amounted to, and their results, row for row."""
    return (results.observations, results.learned) if isinstance(results, Bucketed) else (batch, results)
