"""Gathering: under `bucket` or `grace`, a batch of entries becomes the observations that it releases."""

from collections.abc import Sequence
from math import isnan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.catalogue import Catalogue
from aftercast.engine.intake.admission import Admission
from aftercast.engine.intake.open_buckets import LAST_TIME
from aftercast.engine.state.gatherer import Reading
from aftercast.engine.state.series_table import SeriesTable
from aftercast.entries.batch import Batch, Refusal


class Gathering:
    def __init__(self, catalogue: Catalogue, table: SeriesTable, admission: Admission) -> None:
        self._catalogue, self._table, self._admission = catalogue, table, admission

    def gather(self, batch: Batch, refused: dict[int, Refusal]) -> tuple[Batch, list[int]]:
        """Returns the observations, and for each the row that gave it.

        A row gives those that it releases, or itself if its series' entries do not wait.
        """
        arrival = np.where(batch.arrival <= LAST_TIME // 1000, batch.arrival * 1000, np.nan)
        times = np.where(np.isnan(batch.ts), arrival, batch.ts)
        for row in np.flatnonzero(np.isnan(times)).tolist():
            profile = self._catalogue.profile_of(batch.series[row])
            if profile is not None and self._catalogue.profiles[profile].bucket:
                refused[row] = Refusal("bad_ts", "ts: missing, and the series' buckets need a time")
        slots = self._admission.slots(batch, refused)
        rows: list[int] = []
        points: list[Reading] = []
        entries = zip(slots, batch.ts.tolist(), times.tolist(), batch.value.tolist(), strict=True)
        for row, (slot, ts, time, value) in enumerate(entries):
            if row in refused:
                continue
            block, layout = self._table[slot]
            bucket, gatherer = layout.profile.bucket, layout.gatherer
            entry = Reading(time if bucket else ts, value, batch.outside.get(row))
            if bucket and isnan(value):
                refused[row] = Refusal("no_value", "value: missing, and the series' buckets need one")
            elif isinstance(found := gatherer.add(block, entry) if gatherer else [entry], Refusal):
                refused[row] = found
            else:
                rows += [row] * len(found)
                points += found
        return batch_of([batch.series[row] for row in rows], points, batch.arrival[rows]), rows


def batch_of(series: list[str], points: Sequence[Reading], arrival: Floats | None = None) -> Batch:
    ts, value = (np.array([point[field] for point in points], np.float64) for field in range(2))
    outside = {row: dict(point.outside) for row, point in enumerate(points) if point.outside}
    return Batch(series, value, ts, np.full(len(points), np.nan) if arrival is None else arrival, outside)
