"""A few numbers of many series at once, read from the first cells of their blocks."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock import clock
from aftercast.engine.describe import SUMMARY_CELLS, summarise
from aftercast.engine.parts.anomalies import episode
from aftercast.engine.state import header
from aftercast.engine.state.series_table import SeriesTable
from aftercast.engine.views import SUMMARY

MINUTE = 60_000.0
#: A series is silent once a value is overdue by three steps and five minutes, or without a step, an hour
#: after its last. The rules in config/prometheus/alerts.yml say the same.
SILENT_STEPS, SILENT_AFTER, SILENT_WITHOUT_STEP = 3, 5 * MINUTE, 60 * MINUTE
#: After this much silence it is dead, and no longer asks for attention.
DEAD_AFTER = 24 * 60 * MINUTE
#: So many blocks' first cells fit the processor's cache.
AT_ONCE = 2048


def silent_from(ts: Any, target_ts: Any, step: Any) -> Any:
    """When a series counts as silent if nothing more comes. In milliseconds, as numbers or arrays."""
    return np.where(step > 0, target_ts + SILENT_STEPS * step + SILENT_AFTER, ts + SILENT_WITHOUT_STEP)


@dataclass(frozen=True)
class SeriesSurvey:
    """Each field has a row for each series. Times are epoch milliseconds, and NaN while unknown."""

    names: list[str]
    #: Its place in the order of arrival, which all the engines of a process share.
    arrivals: NDArray[np.int64]
    #: The columns that `views.SUMMARY` lists.
    summaries: Floats
    #: The time of its latest observation, and of its latest unusual one.
    ts: Floats
    unusual_ts: Floats
    silent_from: Floats

    @classmethod
    def of(cls, table: SeriesTable, slots: Mapping[str, int]) -> tuple[Self, list[int]]:
        """Of the series in these slots. Also the rows of those that hold an entry, which this leaves out."""
        count, held = len(slots), []
        places = np.fromiter(slots.values(), np.int64, count)
        arrivals = np.frombuffer(table.arrivals, np.int64)[places]
        survey = cls(list(slots), arrivals, np.empty((count, len(SUMMARY))), *np.empty((3, count)))
        for start in range(0, count, AT_ONCE):
            rows = slice(start, start + AT_ONCE)
            heads = table.leading_cells(places[rows], SUMMARY_CELLS)
            survey.read(rows, heads)
            held += (start + np.flatnonzero(heads[:, header.HELD])).tolist()
        return survey, held

    @classmethod
    def joined(cls, surveys: Iterable[Self]) -> Self:
        parts = list(surveys) or [cls.of(SeriesTable(), {})[0]]
        if len(parts) == 1:
            return parts[0]
        names, *columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(list(chain(*names)), *map(np.concatenate, columns))

    def read(self, rows: slice, heads: Floats) -> None:
        """Fill some rows from the first SUMMARY_CELLS of their blocks."""
        latest, step = heads[:, header.HEADER :], heads[:, header.CLOCK + clock.STEP] / 1000
        self.summaries[rows] = summarise(heads)
        self.ts[rows] = np.where(heads[:, header.COUNT] > 0, heads[:, header.TS], np.nan)
        self.unusual_ts[rows] = np.where(latest[:, episode.EPISODES] > 0, latest[:, episode.LAST_TS], np.nan)
        self.silent_from[rows] = silent_from(self.ts[rows], heads[:, header.TARGET_TS], step)

    def present(self) -> float:
        """The newest value's time, or now if that is sooner.

        By this clock a series falls silent only while others go on: not in a backlog, or in an old file.
        """
        return min(1000 * time.time(), float(np.fmax.reduce(self.ts, initial=-np.inf)))

    def dead(self, now: float) -> NDArray[np.bool_]:
        return self.silent_from < now - DEAD_AFTER

    def where(self, chosen: NDArray[np.bool_]) -> list[str]:
        return [self.names[row] for row in np.flatnonzero(chosen).tolist()]
