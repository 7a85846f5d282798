"""Finding the observations in a batch that refresh a kept outlook, before the batch is learned.

A series' header and its own entries decide, so the answer does not depend on where a batch ends.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import inf, isnan
from typing import NamedTuple, Protocol

from aftercast.engine.clock import clock
from aftercast.engine.sections.kept_outlook import KeptOutlook
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.cells import CLOCK, COUNT, TS
from aftercast.engine.state.series_table import SeriesTable
from aftercast.entries.batch import Batch


class Keeper(Protocol):
    """Whoever keeps an engine's outlooks. It is called on the thread that changes the engine."""

    def refresh(self, copy: SeriesCopy) -> None:
        """`copy` is a series just after an observation that refreshes its outlook."""

    def forget(self, series: str) -> None:
        """The series has been removed."""


class Refreshes(NamedTuple):
    #: The series to refresh, in the order of their first rows.
    series: list[str]
    #: Their rows after the last that refreshes them, which must wait until that is done.
    later: list[int]


@dataclass(slots=True)
class _Walk:
    """One series, followed through the batch as the step kernel will follow it."""

    outlook: KeptOutlook
    count: int
    #: The latest observation's time in milliseconds, and the latest that an entry gave, in microseconds.
    ts: float
    last_given: float
    #: None until a row refreshes the outlook.
    later: list[int] | None = None

    def take(self, value: float, given: float, arrival: float) -> bool:
        """Follow one entry, and return whether it refreshes the outlook."""
        if isnan(value) or given <= self.last_given:  # Only outside forecasts, or a duplicate, or late.
            return False
        before = self.ts
        self.ts, self.last_given = (arrival, self.last_given) if isnan(given) else (given // 1000, given)
        self.count += 1
        return self.outlook.is_due(self.count, before, self.ts)


def find_refreshes(
    table: SeriesTable, batch: Batch, slots: Sequence[int], refused: Collection[int]
) -> Refreshes:
    walks: dict[str, _Walk | None] = {}
    rows = zip(batch.series, batch.value.tolist(), batch.ts.tolist(), batch.arrival.tolist(), strict=True)
    for row, (series, value, given, arrival) in enumerate(rows):
        if row in refused:
            continue
        if series not in walks:
            walks[series] = _start(table, slots[row])
        if (walk := walks[series]) is None:
            continue
        if walk.later is not None:
            walk.later.append(row)
        if walk.take(value, given, arrival):
            walk.later = []
    due = {series: walk.later for series, walk in walks.items() if walk and walk.later is not None}
    return Refreshes(list(due), [row for later in due.values() for row in later])


def refreshing_rows(table: SeriesTable, batch: Batch) -> list[int]:
    """For sizing a commit. Every row of a new series is listed, and of one whose rows go into buckets."""
    slots = {series: table.slots[series] for series in set(batch.series) if series in table.slots}
    walks = {series: _start(table, slot) for series, slot in slots.items() if not table[slot][1].bucket}
    rows = zip(batch.series, batch.value.tolist(), batch.ts.tolist(), batch.arrival.tolist(), strict=True)
    return [
        row
        for row, (series, *entry) in enumerate(rows)
        if series not in walks or ((walk := walks[series]) and walk.take(*entry))
    ]


def _start(table: SeriesTable, slot: int) -> _Walk | None:
    block, layout = table[slot]
    if layout.profile.outlook is None:
        return None
    last_given = float(block[CLOCK + clock.LAST]) if block[CLOCK + clock.TIMED] else -inf
    return _Walk(layout.profile.outlook, int(block[COUNT]), float(block[TS]), last_given)
