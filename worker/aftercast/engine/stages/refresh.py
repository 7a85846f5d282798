"""Kept outlooks: who is handed a series at each refresh, and which rows of a batch may cause one."""

from math import isnan
from typing import Protocol

from aftercast.compiled.kernel import as_python
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.cells import COUNT, HELD, TS
from aftercast.engine.state.series_table import SeriesTable
from aftercast.engine.step.refresh import starts_period
from aftercast.entries.batch import Batch


class Keeper(Protocol):
    """Whoever keeps an engine's outlooks. It is called on the thread that changes the engine."""

    def refresh(self, copy: SeriesCopy) -> None:
        """`copy` is a series just after an observation that refreshes its outlook."""

    def forget(self, series: str) -> None:
        """The series has been removed."""


def refreshing_rows(table: SeriesTable, batch: Batch) -> list[int]:
    """For sizing a commit: the rows that would refresh an outlook if all were learned as they came.

    Every row is listed of a series that is new, or whose entries wait before they are learned.
    """
    found, latest, starts = [], dict[str, tuple[float, float]](), as_python(starts_period)
    rows = zip(batch.series, batch.ts.tolist(), batch.arrival.tolist(), strict=True)
    for row, (series, given, arrival) in enumerate(rows):
        if (slot := table.slots.get(series)) is None:
            found.append(row)
            continue
        block, layout = table[slot]
        if layout.profile.outlook is None:
            continue
        count, before = latest.get(series) or (float(block[COUNT]), 1000 * float(block[TS]))
        time = 1000 * arrival if isnan(given) else given
        latest[series] = count + 1, time
        observations, step = layout.profile.outlook.period
        length = DAY if step.months else step.microseconds
        if layout.gatherer or block[HELD] or starts(count + 1, before, time, observations, length):
            found.append(row)
    return found
