"""What one reading of a file would give: each series' size, their order, and the rows that would be lost."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aftercast.files.arrays import Indexes, Mask, listed
from aftercast.files.entry_blocks import EntryBlock

#: The columns of `Trial.counts`.
VALUES, NUMBERS, SOUND = range(3)


@dataclass(slots=True)
class BadCells:
    count: int = 0
    #: The first one's line and text.
    line: int = 0
    text: str = ""

    def add(self, block: EntryBlock, field: str, rows: Mask) -> None:
        if rows.any() and not self.count:
            first = int(rows.argmax())
            self.line, (self.text,) = int(block["line"][first]), listed(block.batch[field].slice(first, 1))
        self.count += int(rows.sum())


class Trial:
    def __init__(self, blocks: Iterable[EntryBlock], timed: bool, unnamed: list[int]) -> None:
        """`unnamed` has the series whose names are blank. It may grow with each block."""
        self._timed, self._unnamed = timed, unnamed
        #: By series: its values, those that are numbers, and those whose time is readable too.
        self.counts = np.zeros((0, 3), np.intp)
        self.bad_values, self.bad_times = BadCells(), BadCells()
        #: The numbers whose time or series' name is blank.
        self.unplaced = BadCells()
        self.earliest = np.inf
        #: Whether some series goes back in time, and whether one has the same time twice in a row.
        self.disordered = self.repeats = False
        #: By series, the time of its last value in the file, and of its latest.
        self._last, self.latest = np.zeros(0), np.zeros(0)
        for block in blocks:
            self._add(block)

    @property
    def is_mostly_single(self) -> bool:
        """Whether most values are the only one of their series."""
        values = self.counts[:, VALUES]
        return bool(2 * (values == 1).sum() > values.sum())

    def _add(self, block: EntryBlock) -> None:
        if (more := len(block.names) - len(self.counts)) > 0:
            self.counts = np.pad(self.counts, ((0, more), (0, 0)))
            self._last, self.latest = (
                np.pad(t, (0, more), constant_values=np.nan) for t in (self._last, self.latest)
            )
        series, times, valued = block["series"], block["microseconds"], block.has("value")
        is_number, timed = ~np.isnan(block["number"]), ~np.isnan(times)
        bad_time = valued & block.has("ts") & ~timed
        for column, rows in enumerate((valued, is_number, is_number & ~bad_time)):
            self.counts[:, column] += np.bincount(series[rows], minlength=len(self.counts))
        self.bad_values.add(block, "value", valued & ~is_number)
        self.bad_times.add(block, "ts", bad_time)
        nameless = np.isin(series, self._unnamed)
        self.unplaced.add(block, "value", is_number & ~bad_time & (nameless | (self._timed & ~timed)))
        if (rows := valued & timed).any():
            self.earliest = min(self.earliest, times[rows].min())
            self._follow(series[rows], times[rows])

    def _follow(self, series: Indexes, times: np.typing.NDArray[np.float64]) -> None:
        order = np.argsort(series.astype(np.min_scalar_type(len(self.counts))), kind="stable")
        series, times = series[order], times[order]
        starts = np.diff(series, prepend=-1) > 0
        before = np.where(starts, self._last[series], np.roll(times, 1))
        self.disordered |= bool((times < before).any())
        self.repeats |= bool((times == before).any())
        ends = np.roll(starts, -1)
        self._last[series[ends]] = times[ends]
        latest = np.maximum.reduceat(times, np.flatnonzero(starts))
        self.latest[series[ends]] = np.fmax(self.latest[series[ends]], latest)
