"""Buckets: a batch of irregular events becomes a batch of observations, one for each step that has ended."""

from math import isnan

import numpy as np

from aftercast.engine.catalogue import Catalogue
from aftercast.engine.stages.admission import Admission
from aftercast.engine.state.open_bucket import LAST_TIME
from aftercast.engine.state.series_table import SeriesTable
from aftercast.entries.batch import Batch, Refusal


class Buckets:
    def __init__(self, catalogue: Catalogue, table: SeriesTable, admission: Admission) -> None:
        self._catalogue, self._table, self._admission = catalogue, table, admission

    def fill(self, batch: Batch, refused: dict[int, Refusal]) -> tuple[Batch, list[int]]:
        """Add events to their buckets. Returns the observations, and for each the row that gave it.

        A row gives one for each bucket that it closes, or itself if its series has no buckets.
        """
        arrival = np.where(batch.arrival <= LAST_TIME // 1000, batch.arrival * 1000, np.nan)
        times = np.where(np.isnan(batch.ts), arrival, batch.ts)
        for row in np.flatnonzero(np.isnan(times)).tolist():
            profile = self._catalogue.profile_of(batch.series[row])
            if profile is not None and self._catalogue.profiles[profile].bucket:
                refused[row] = Refusal("bad_ts", "ts: missing, and the series' buckets need a time")
        slots = self._admission.slots(batch, refused)
        rows: list[int] = []
        points: list[tuple[float, float]] = []
        events = zip(slots, batch.ts.tolist(), times.tolist(), batch.value.tolist(), strict=True)
        for row, (slot, ts, time, value) in enumerate(events):
            if row in refused:
                continue
            block, layout = self._table[slot]
            if layout.bucket is None:
                rows.append(row)
                points.append((ts, value))
            elif isnan(value):
                refused[row] = Refusal("no_value", "value: missing, and the series' buckets need one")
            elif isinstance(closed := layout.bucket.add(block, time, value), Refusal):
                refused[row] = closed
            else:
                rows += [row] * len(closed)
                points += closed
        return _observations(batch, rows, points), rows


def _observations(events: Batch, rows: list[int], points: list[tuple[float, float]]) -> Batch:
    ts, value = np.array(points, np.float64).reshape(-1, 2).T.copy()
    outside = {new: events.outside[old] for new, old in enumerate(rows) if old in events.outside}
    return Batch([events.series[row] for row in rows], value, ts, events.arrival[rows], outside)
