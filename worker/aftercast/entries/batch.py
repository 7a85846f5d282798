"""What goes into the engine, as columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from math import isnan
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats

#: The largest magnitude of a value or an outside forecast. Sums of squares stay finite below it.
MAX_VALUE = 1e100

#: How many steps after a series' latest value a plan may be for.
MAX_PLAN_STEPS = 10_080

#: What an entry knows beside its value, by field: outside forecasts, regressors, and a plan's time in
#: microseconds. A plan that the product derives from another entry is also QUIET: it yields no output, and is
#: dropped where another would be refused.
Known = dict[str, float]
FORECAST, REGRESSOR, TARGET, QUIET = "f.", "x.", "target_ts", "quiet"

#: The cells of some parts of a series' state, by the part's name. See `engine/parts/alert_state.py`.
AlertState = dict[str, bytes]
#: One well-formed entry that has no ID: its series, value, time and `Known`, each as in a `Batch`.
Single = tuple[str, float, float, Known]


@dataclass(slots=True)
class Batch:
    """Well-formed entries, in input order. Each array is contiguous and has one cell per entry."""

    series: list[str]
    #: NaN in a plan, and in an entry that only brings outside forecasts.
    value: Floats
    #: Whole epoch microseconds; NaN in an entry without `ts`.
    ts: Floats
    #: The entry ID's time in epoch milliseconds; NaN where there is none, as in a backtest.
    arrival: Floats
    #: By row, for those that have any.
    known: dict[int, Known] = field(default_factory=dict)
    #: Only in the journal: by series, the alert state that its rows here left it with, if they changed it.
    alert_states: dict[str, AlertState] = field(default_factory=dict)

    @classmethod
    def empty(cls) -> "Batch":
        return cls([], np.empty(0), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.series)

    def plans(self) -> list[int]:
        """The rows that are plans."""
        return [row for row, known in self.known.items() if TARGET in known]


class Refusal(NamedTuple):
    """Why an entry was not learned."""

    reason: str
    message: str


def out_of_order(same: bool, last_microseconds: float) -> Refusal:
    """For an entry whose time is the `same` as an observation's, or else before the series' last."""
    last = f"{last_microseconds / 1000:.0f} ms"
    with suppress(OverflowError):
        last = (datetime(1970, 1, 1) + timedelta(microseconds=last_microseconds)).isoformat() + "Z"
    if same:
        return Refusal("duplicate", f"ts: the series already has an observation at {last}")
    return Refusal("late", f"ts: before the series' last observation, at {last}")


def regressors_in(known: Known) -> Known:
    return {name: x for name, x in known.items() if name.startswith(REGRESSOR)}


def quiet_plan(known: Known, time: float) -> Known | None:
    """An entry's regressors as a plan for this time, if it has any."""
    regressors = regressors_in(known)
    return regressors | {TARGET: time, QUIET: 1.0} if regressors and not isnan(time) else None


def select(batch: Batch, rows: Sequence[int]) -> Batch:
    """The batch cut down to `rows`, which ascend."""
    if len(rows) == len(batch):
        return batch
    if isinstance(rows, range) and not (batch.known or batch.alert_states):
        part = slice(rows.start, rows.stop, rows.step)
        return Batch(batch.series[part], batch.value[part], batch.ts[part], batch.arrival[part])
    return take(batch, rows)


def take(batch: Batch, rows: Sequence[int]) -> Batch:
    """These rows of the batch, in this order."""
    index = np.array(rows, np.intp)
    given = batch.known
    known = {new: given[old] for new, old in enumerate(rows) if old in given} if given else {}
    series = [batch.series[row] for row in rows]
    states = batch.alert_states
    states = {name: states[name] for name in series if name in states} if states else {}
    return Batch(series, batch.value[index], batch.ts[index], batch.arrival[index], known, states)


def join(batches: Sequence[Batch]) -> Batch:
    """One or more batches, end to end."""
    series: list[str] = []
    known: dict[int, Known] = {}
    for batch in batches:
        known.update((len(series) + row, fields) for row, fields in batch.known.items())
        series += batch.series
    return Batch(
        series,
        np.concatenate([batch.value for batch in batches]),
        np.concatenate([batch.ts for batch in batches]),
        np.concatenate([batch.arrival for batch in batches]),
        known,
        {name: state for batch in batches for name, state in batch.alert_states.items()},
    )
