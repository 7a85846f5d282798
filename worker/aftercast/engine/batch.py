"""What goes into the engine and what comes out, as columns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: The largest magnitude of a value or an outside forecast. Sums of squares stay finite below it.
MAX_VALUE = 1e100

#: The columns of `Results.numbers`, named as in the output stream. Times are whole epoch milliseconds.
NUMBERS = ("ts", "value", "n", "target_ts", "forecast", "lower", "upper", "error", "mae", "rmse", "mase")


@dataclass(slots=True)
class Batch:
    """Well-formed entries, in input order. Each array is contiguous and has one cell per entry."""

    series: list[str]
    #: NaN in an entry that only brings outside forecasts.
    value: Floats
    #: Whole epoch microseconds; NaN in an entry without `ts`.
    ts: Floats
    #: The entry ID's time in epoch milliseconds; NaN where there is none, as in a backtest.
    arrival: Floats
    #: Row to source name to forecast, for the rows that have `f.<name>` fields.
    outside: dict[int, dict[str, float]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.series)


class Refusal(NamedTuple):
    """Why an entry was not learned."""

    reason: str
    message: str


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
    """The forecasts that stood for the values of those rows of a batch that share a bank.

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
