"""Admission: finding each entry's series in the table, and deciding whether a new series may join it."""

from itertools import repeat
from math import isnan

import numpy as np

from aftercast.engine.catalogue import Catalogue
from aftercast.engine.state.series_table import SeriesTable
from aftercast.engine.step.kernels import reissue
from aftercast.engine.views import TOTAL_CELLS
from aftercast.entries.batch import TARGET, Batch, Refusal

NO_SLOT = -1


class Admission:
    def __init__(self, catalogue: Catalogue, table: SeriesTable, max_series: int) -> None:
        self._catalogue, self._table, self._max_series = catalogue, table, max_series

    def slots(self, batch: Batch, refused: dict[int, Refusal]) -> list[int]:
        """Each row's slot in the table. It adds to `refused`, and a refused row adds no series."""
        for row, known in batch.known.items():
            if isnan(batch.value[row]):
                profile = self._catalogue.profile_of(batch.series[row])
                if profile is not None and self._catalogue.fields_of[profile].isdisjoint(known):
                    what = "the plan's fields" if TARGET in known else "these outside forecasts"
                    message = f"value: missing, and the series' profile lists none of {what}"
                    refused[row] = Refusal("no_value", message)
        slots = list(map(self._table.slots.get, batch.series, repeat(NO_SLOT)))
        if NO_SLOT in slots:
            for row, slot in enumerate(slots):
                if slot == NO_SLOT and row not in refused:
                    if isinstance(outcome := self._admit(batch.series[row]), Refusal):
                        refused[row] = outcome
                    else:
                        slots[row] = outcome
        return slots

    def _admit(self, series: str) -> int | Refusal:
        if series in self._table.slots:  # An earlier row of the batch has added it.
            return self._table.slots[series]
        profile = self._catalogue.profile_of(series)
        if profile is None:
            return Refusal("no_profile", "series: no profile matches its name")
        if len(self._table.slots) >= self._max_series:
            return Refusal("series_limit", f"series: there are already {self._max_series} (max_series)")
        pool = self._catalogue.pool_for(profile, self._catalogue.kind_of(profile))
        block = pool.take()
        if pool.layout.gatherer:  # Until an entry is released, it must show no forecast, not one of 0.
            reissue.call(block, pool.layout.cells, np.zeros(TOTAL_CELLS))
        return self._table.put(series, pool, block)
