"""Buckets: irregular events become one observation a step. Only events' own times decide which."""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.open_bucket import LAST_TIME
from aftercast.entries.batch import Batch


def event_times(batch: Batch) -> Floats:
    """Each row's `ts`, or else its arrival, in microseconds. NaN where it has no usable time."""
    arrival = np.where(batch.arrival <= LAST_TIME // 1000, batch.arrival * 1000, np.nan)
    return np.where(np.isnan(batch.ts), arrival, batch.ts)


class Observations:
    """Gathers the observations that a batch's rows amount to."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        #: For each observation, the row that gave it.
        self.rows: list[int] = []
        self._points: list[tuple[float, float]] = []

    def add(self, row: int, time: float, value: float) -> None:
        self.rows.append(row)
        self._points.append((time, value))

    def batch(self) -> Batch:
        source, rows = self._batch, self.rows
        ts, value = np.array(self._points, np.float64).reshape(-1, 2).T.copy()
        outside = {new: source.outside[old] for new, old in enumerate(rows) if old in source.outside}
        return Batch([source.series[row] for row in rows], value, ts, source.arrival[rows], outside)
