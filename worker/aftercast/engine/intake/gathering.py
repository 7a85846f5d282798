"""Gathering: under `bucket` or `grace`, a batch of entries becomes the observations that it releases."""

from collections.abc import Sequence
from math import isnan, nan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.catalogue import Catalogue
from aftercast.engine.intake.admission import Admission
from aftercast.engine.intake.open_buckets import LAST_TIME, OpenBuckets
from aftercast.engine.state.gatherer import Gatherer, Reading
from aftercast.engine.state.series_table import SeriesTable
from aftercast.entries.batch import TARGET, Batch, Refusal, quiet_plan


class Gathering:
    def __init__(self, catalogue: Catalogue, table: SeriesTable, admission: Admission) -> None:
        self._catalogue, self._table, self._admission = catalogue, table, admission

    def gather(self, batch: Batch, refused: dict[int, Refusal]) -> tuple[Batch, list[int]]:
        """Returns the observations, and for each the row that gave it.

        A row gives those that it releases, or itself if it does not wait. Plans are among them.
        """
        arrival = np.where(batch.arrival <= LAST_TIME // 1000, batch.arrival * 1000, np.nan)
        times = np.where(np.isnan(batch.ts), arrival, batch.ts)
        for row in np.flatnonzero(np.isnan(times)).tolist():
            profile = self._catalogue.profile_of(batch.series[row])
            is_plan = TARGET in batch.known.get(row, ())
            if profile is not None and self._catalogue.profiles[profile].bucket and not is_plan:
                refused[row] = Refusal("bad_ts", "ts: missing, and the series' buckets need a time")
        slots = self._admission.slots(batch, refused)
        rows: list[int] = []
        points: list[Reading] = []
        entries = zip(slots, batch.ts.tolist(), times.tolist(), batch.value.tolist(), strict=True)
        for row, (slot, ts, time, value) in enumerate(entries):
            if row in refused:
                continue
            block, layout = self._table[slot]
            bucket, known = layout.profile.bucket, batch.known.get(row)
            found = _add(block, layout.gatherer, Reading(time if bucket else ts, value, known))
            if isinstance(found, Refusal):
                refused[row] = found
            else:
                rows += [row] * len(found)
                points += found
        return batch_of([batch.series[row] for row in rows], points, batch.arrival[rows]), rows


def _add(block: Floats, gatherer: Gatherer | None, entry: Reading) -> list[Reading] | Refusal:
    """Regressors do not wait. They go into the plan at once, for their entry's step or bucket."""
    if gatherer is None:
        return [entry]
    time, value, known = entry
    if isinstance(gatherer, OpenBuckets):
        if known and TARGET in known:
            return [Reading(nan, nan, known | {TARGET: gatherer.start_of(known[TARGET])})]
        if isnan(value):
            return Refusal("no_value", "value: missing, and the series' buckets need one")
        time = gatherer.start_of(time) if known else time
    found = gatherer.add(block, entry)
    if isinstance(found, Refusal) or not known or TARGET in known or not (plan := quiet_plan(known, time)):
        return found
    return [Reading(time, nan, plan), *found]


def batch_of(series: list[str], points: Sequence[Reading], arrival: Floats | None = None) -> Batch:
    ts, value = (np.array([point[field] for point in points], np.float64) for field in range(2))
    known = {row: point.known for row, point in enumerate(points) if point.known}
    return Batch(series, value, ts, np.full(len(points), np.nan) if arrival is None else arrival, known)
