"""What comes out of the engine for a batch, as columns."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, chain
from typing import Self

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.entries.alerts import Alert
from aftercast.entries.batch import Batch, Refusal, join
from aftercast.entries.corrections import IGNORED_FIELD

# The columns of `Results.numbers`, named as in the output stream. Times are whole epoch milliseconds.
FORECAST_NUMBERS = (
    "ts",
    "value",
    "n",
    "target_ts",
    "forecast",
    "lower",
    "upper",
    "error",
    "mae",
    "rmse",
    "mase",
)
ANOMALY_NUMBERS = ("anomaly_score", "anomaly")
NUMBERS = (*FORECAST_NUMBERS, *ANOMALY_NUMBERS)

#: Among the results of observations, this marks an accepted entry that has no output. See `Stage.SILENT`.
NO_OBSERVATION = Refusal("", "")


@dataclass(slots=True)
class Trace:
    """What was forecast for the values in some rows of a batch, whose series share a layout.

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
    #: For each row, whether it came when due. If not, the first distance's forecasts were never published.
    expected: NDArray[np.bool_]


@dataclass(slots=True)
class Results:
    """One row per row of the batch. A row listed in `refused` was not learned, and its cells mean nothing."""

    #: Shape (rows, len(NUMBERS)). NaN stands for an unknown number; nothing is infinite.
    numbers: Floats
    leader: list[str]
    refused: dict[int, Refusal]
    #: The `models` field as JSON, when some profile sets `detail`.
    models: list[bytes] | None = None
    #: The `path` field as JSON, when some profile's horizon is above 1.
    path: list[bytes] | None = None
    #: Series that took up a batch fit, which a replay would have to run again.
    refitted: set[str] = field(default_factory=set)
    #: Series whose alert state has changed.
    alerted: set[str] = field(default_factory=set)
    #: In the order of their rows.
    alerts: list[Alert] = field(default_factory=list)
    #: Refused rows that the state has counted against an entry far ahead, so that a journal needs them.
    doubts: list[int] = field(default_factory=list)
    #: The rows whose values were ignored.
    ignored: list[int] = field(default_factory=list)
    #: Filled when `process` is asked to trace. Taken in turn, they have each series' rows in order.
    traces: list[Trace] = field(default_factory=list)

    def ticks(self, rows: int) -> NDArray[np.int64]:
        """The tick of each of the batch's `rows` according to the traces, or 0 if it was not scored."""
        ticks = np.zeros(rows, np.int64)
        for trace in self.traces:
            ticks[trace.rows] = trace.ticks
        return ticks


@dataclass(slots=True)
class Gathered(Results):
    """Results where an entry can yield any number of observations. Only `refused` and `doubts` are by row."""

    #: In the order of the rows that gave them.
    observations: Batch = field(kw_only=True)
    #: For each of those, the row that gave it, and a row of results.
    sources: Sequence[int] = field(kw_only=True)
    learned: Results = field(kw_only=True)

    @classmethod
    def of(
        cls, refused: dict[int, Refusal], observations: Batch, sources: Sequence[int], learned: Results
    ) -> Self:
        """`refused` has the rows that gave no observation for a cause."""
        refused = refused | {
            sources[i]: why for i, why in learned.refused.items() if why is not NO_OBSERVATION
        }
        # A counter's observation is its increase, which only the step knows.
        observations = replace(observations, value=learned.numbers[:, NUMBERS.index("value")].copy())
        results = cls(
            learned.numbers[:0], [], refused, observations=observations, sources=sources, learned=learned
        )
        results.refitted, results.alerted, results.alerts = learned.refitted, learned.alerted, learned.alerts
        results.doubts = [sources[i] for i in learned.doubts]
        return results


def joined(parts: Sequence[Results], given: Sequence[Batch]) -> Results:
    """The results of these batches, end to end, without their traces."""
    starts = [0, *accumulate(map(len, given[:-1]))]
    refused = {
        start + row: why
        for start, part in zip(starts, parts, strict=True)
        for row, why in part.refused.items()
    }
    if any(isinstance(part, Gathered) for part in parts):
        gathered = [
            part if isinstance(part, Gathered) else Gathered.of({}, batch, range(len(batch)), part)
            for part, batch in zip(parts, given, strict=True)
        ]
        batches = [part.observations for part in gathered]
        sources = [start + row for start, part in zip(starts, gathered, strict=True) for row in part.sources]
        learned = joined([part.learned for part in gathered], batches)
        return Gathered.of(refused, join(batches), sources, learned)
    whole = Results(np.concatenate([part.numbers for part in parts]), [], refused)
    for start, part in zip(starts, parts, strict=True):
        whole.leader += part.leader
        whole.refitted |= part.refitted
        whole.alerted |= part.alerted
        whole.alerts += part.alerts
        whole.doubts += [start + row for row in part.doubts]
        whole.ignored += [start + row for row in part.ignored]
    if parts[0].models is not None:
        whole.models = list(chain.from_iterable(part.models or () for part in parts))
    if parts[0].path is not None:
        whole.path = list(chain.from_iterable(part.path or () for part in parts))
    return whole


def observed(batch: Batch, results: Results) -> tuple[Batch, Results]:
    """The observations that a batch amounted to, and their results, row for row."""
    return (results.observations, results.learned) if isinstance(results, Gathered) else (batch, results)


def with_marks(batch: Batch, results: Results) -> Batch:
    """The batch, with a mark for each observation that was ignored, so that a replay ignores the same."""
    if not (ignored := observed(batch, results)[1].ignored):
        return batch
    sources, known = (
        results.sources if isinstance(results, Gathered) else range(len(batch)),
        dict(batch.known),
    )
    for observation in ignored:
        row = sources[observation]
        known[row] = known.get(row, {}) | {f"{IGNORED_FIELD}{observation - bisect_left(sources, row)}": 1.0}
    return replace(batch, known=known)
