"""What goes into the engine, as columns."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats

#: The largest magnitude of a value or an outside forecast. Sums of squares stay finite below it.
MAX_VALUE = 1e100

#: The cells of some parts of a series' state, by the part's name. See `engine/parts/alert_state.py`.
AlertState = dict[str, bytes]
#: One well-formed entry that has no ID: its series, value, time and outside forecasts, each as in a `Batch`.
Single = tuple[str, float, float, dict[str, float]]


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
    #: Only in the journal: by series, the alert state that its rows here left it with, if they changed it.
    alert_states: dict[str, AlertState] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.series)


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


def select(batch: Batch, rows: Sequence[int]) -> Batch:
    """The batch cut down to `rows`, which ascend."""
    if len(rows) == len(batch):
        return batch
    if isinstance(rows, range) and not (batch.outside or batch.alert_states):
        part = slice(rows.start, rows.stop, rows.step)
        return Batch(batch.series[part], batch.value[part], batch.ts[part], batch.arrival[part])
    return take(batch, rows)


def take(batch: Batch, rows: Sequence[int]) -> Batch:
    """These rows of the batch, in this order."""
    index = np.array(rows, np.intp)
    offers = batch.outside
    outside = {new: offers[old] for new, old in enumerate(rows) if old in offers} if offers else {}
    series = [batch.series[row] for row in rows]
    states = batch.alert_states
    states = {name: states[name] for name in series if name in states} if states else {}
    return Batch(series, batch.value[index], batch.ts[index], batch.arrival[index], outside, states)


def join(batches: Sequence[Batch]) -> Batch:
    """One or more batches, end to end."""
    series: list[str] = []
    outside: dict[int, dict[str, float]] = {}
    for batch in batches:
        outside.update((len(series) + row, sources) for row, sources in batch.outside.items())
        series += batch.series
    return Batch(
        series,
        np.concatenate([batch.value for batch in batches]),
        np.concatenate([batch.ts for batch in batches]),
        np.concatenate([batch.arrival for batch in batches]),
        outside,
        {name: state for batch in batches for name, state in batch.alert_states.items()},
    )
