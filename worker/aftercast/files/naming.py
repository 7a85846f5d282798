"""Which columns tell a file's series apart, where neither a flag nor a usual heading says so."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from aftercast.compiled.arrays import Floats
from aftercast.files.arrays import Indexes, as_numpy, distinct
from aftercast.files.data_rows import DataRows
from aftercast.files.layout.time_columns import regularity
from aftercast.files.spelling import known_names
from aftercast.files.spelling.dates import MONTHS
from aftercast.files.survey import Survey

#: A file is judged by this many of its earliest rows, and as many of its latest.
SAMPLED = 50_000
#: The most columns that are tried as names.
MOST_TRIED = 32
#: Times repeat if this share of the rows have their series' and time in common with an earlier row.
MANY_REPEATS = 0.2

#: Fewer names or times than this show nothing of whether the rows are events.
_FEWEST_EVENTS = 5
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_TWO_WAY = {"true", "false", "yes", "no", "y", "n", "on", "off", "weekday", "weekend"}


class Repeats(NamedTuple):
    """Rows that repeat an earlier row's series and time with another value, and so would be rejected."""

    share: float
    rows: int
    #: The line numbers of the first such row, and of the row whose time it repeats.
    lines: tuple[int, int]


class RowSample:
    """The rows at both ends of a file's time, so that all the rows of one time are in it together."""

    def __init__(self, rows: DataRows, survey: Survey) -> None:
        self._columns = columns = rows.columns
        self.labels, self.numbered = columns.labels()[:MOST_TRIED], columns.numbered_labels()[:MOST_TRIED]
        places = [*columns.series, *self.labels, *self.numbered]
        kept: Any = None
        for cells, written in rows.read(also=places):
            times = cells.lines.astype(float) if written is None else survey.dates.read(written).microseconds
            # A row's values are summed, so that rows can be compared by one number.
            numbers = survey.numbers_of(cells)[0].numbers.reshape(len(cells), -1)
            known = ~np.isnan(times) & ~np.isnan(numbers).all(axis=1)
            own = {"line": cells.lines, "time": times, "value": np.nansum(numbers, axis=1)}
            batch = pa.record_batch(own | {str(place): cells.column(place) for place in places}).filter(known)
            kept = _ends(batch if kept is None else pa.concat_batches([kept, batch]))
        self._lines, self._times, self._values = (as_numpy(kept[name]) for name in ("line", "time", "value"))
        self._cells = {place: distinct(kept[str(place)]) for place in places}
        self._moments = np.unique(self._times, return_inverse=True)[1]

    def usual_gap(self) -> float:
        """The usual gap between consecutive distinct times, in microseconds."""
        gaps = np.diff(np.unique(self._times))
        return float(np.median(gaps)) if len(gaps) else 86_400e6

    def regularity(self) -> float:
        """Of the series' times."""
        order = np.argsort(self._times, kind="stable")
        gaps = _steps(self._series(self._columns.series)[order], self._times[order])
        return regularity(gaps[gaps > 0])

    def distinct_share(self) -> float:
        """The share of the rows that do not repeat a time of their series."""
        return self._different(self._columns.series) / max(len(self._lines), 1)

    def numbers_events(self, place: int) -> bool:
        """Whether nearly every name in a column has just one of the file's times, as orders' numbers have."""
        names, times = len(np.unique(self._cells[place][1])), len(np.unique(self._moments))
        return min(names, times) >= _FEWEST_EVENTS and self._different([place]) <= 1.1 * names

    def scatters(self, places: list[int]) -> bool:
        """Whether some of the columns that name series only deal out events among them, as payees do.

        Without them times repeat. With them, each series has few of the file's times, and at uneven gaps.
        """
        columns, count = self._columns, len(self._lines)
        keys = (columns.keys[place] for place in places)
        if any(
            key in known_names.LABELS + known_names.ENTITY or known_names.LIKE_LABEL.fullmatch(key)
            for key in keys
        ):
            return False
        repeated = count - self._different(set(columns.series) - set(places))
        slots = (self._series(columns.series).max() + 1) * (self._moments.max() + 1)
        return bool(repeated >= MANY_REPEATS * count and 3 * count < slots and self.regularity() < 0.5)

    def repeats(self, places: Sequence[int], events: bool = False) -> Repeats:
        """The rows that would be lost if the columns at `places` named the series.

        A row that repeats its value too is no loss, unless the rows may be `events` and look like that: how
        often a time comes varies more than overlapping copies of a table would explain.
        """
        if not len(self._lines):
            return Repeats(0, 0, (0, 0))
        _, firsts, slots = np.unique(self._slots(places), return_index=True, return_inverse=True)
        lost, counts = np.flatnonzero(self._values != self._values[firsts[slots]]), np.bincount(slots)
        if events and len(set(counts)) > 2 and np.count_nonzero(np.diff(counts)) > len(counts) / 4:
            lost = np.flatnonzero(np.arange(len(slots)) != firsts[slots])
        lines = (int(self._lines[lost[0]]), int(self._lines[firsts[slots[lost[0]]]])) if len(lost) else (0, 0)
        return Repeats(len(lost) / len(self._lines), len(lost), lines)

    def further_names(self) -> list[int]:
        """The columns that name series beside those known. Empty if none is needed, or none would do."""
        named, count = self._columns.series, len(self._lines)
        repeated = count - self._different(named)
        if count and repeated >= MANY_REPEATS * count:
            tries = (
                self._resolving(places, repeated) for places in (self.labels, self.labels + self.numbered)
            )
            if found := next(filter(None, tries), None):
                return sorted(found)
            # The one column of words names the series even if times still repeat, as with events.
            if len(self.labels) == 1 and 3 * repeated >= count > self._series(self.labels).max() + 1:
                # If it never changes, it can name a file's one series, but adds nothing to other names.
                return self.labels * (not named or len(self._cells[self.labels[0]][0]) > 1)
        return [place for place in self.labels if count and self._tells_apart(place)][:1]

    def _resolving(self, places: list[int], repeated: int) -> list[int]:
        """Choose columns from `places` that end nearly all repeats of a time. Empty if none do.

        A column that would leave too few rows in each series is passed over.
        """
        named, found, count = self._columns.series, list[int](), len(self._lines)
        most = count - 0.02 * repeated
        while (different := self._different(named + found)) < most:
            gains = {
                place: self._different([*named, *found, place]) - different
                for place in places
                if (known_names.LIKE_LABEL.fullmatch(self._columns.keys[place]) and not self._moments.any())
                or self._series([*named, *found, place]).max() + 1
                <= count / (1.5 if place in self.labels else 3)
            }
            if not any(gains.values()):
                # The repeats that remain may be exact duplicates, which lose no value.
                return found if found and self.repeats(named + found).share < 0.02 else []
            found.append(max(gains, key=gains.__getitem__))
        return found

    def _tells_apart(self, place: int) -> bool:
        """Whether a column names separate series although no time repeats, as with two sensors.

        The signs are its heading, rows that are in time order only within each name, or names that
        alternate and have their own level or steady step. Weekdays, months and yes/no never name series.
        """
        cells, key = self._cells[place][0], self._columns.keys[place]
        words = {cell.lower() for cell in cells}
        calendar = all(word.startswith(_WEEKDAYS) or word in MONTHS for word in words) or words <= _TWO_WAY
        whole, parts = self._series(self._columns.series), self._series([*self._columns.series, place])
        if calendar or "" in words or not whole.max() < parts.max() < len(parts) / 2:
            return False
        if key in known_names.ENTITY:
            return True
        # In the file's order: each name's rows are in time order, but the series' are not.
        if self._columns.time and _turns(parts, self._times) == 0 < _turns(whole, self._times):
            return not known_names.REMARK.fullmatch(key) or self._take_turns(whole, parts) > 0.25
        if known_names.REMARK.fullmatch(key):
            return False
        if known_names.LIKE_LABEL.fullmatch(key) and (
            not self._columns.time or self._take_turns(whole, parts) > 0.05
        ):
            return True
        order = np.argsort(self._times, kind="stable")
        if not self._columns.time and np.count_nonzero(np.diff(parts)) == parts.max() < len(parts) / 8:
            return True
        steps, own_steps = (_steps(series[order], self._values[order]) for series in (whole, parts))
        gaps, own_gaps = (_steps(series[order], self._times[order]) for series in (whole, parts))
        smoother = 3 * np.abs(own_steps).mean() < np.abs(steps).mean()
        steadier = 3 * _unevenness(own_gaps) + 0.01 < _unevenness(gaps)
        return bool(self._take_turns(whole, parts) > 0.1 and (smoother or steadier))

    def _take_turns(self, whole: Indexes, parts: Indexes) -> float:
        """In time order, the share of a series' rows whose name is not that of the row before."""
        order = np.argsort(self._times, kind="stable")
        return float(np.mean(_steps(whole[order], parts[order]) != 0))

    def _series(self, places: Iterable[int]) -> Indexes:
        """Each row's series, numbered from 0."""
        series = np.zeros(len(self._lines), np.intp)
        for place in places:
            cells, codes = self._cells[place]
            series = np.unique(series * len(cells) + codes, return_inverse=True)[1]
        return series

    def _slots(self, places: Iterable[int]) -> Indexes:
        return self._series(places) * len(self._lines) + self._moments

    def _different(self, places: Iterable[int]) -> int:
        return len(np.unique(self._slots(places)))


def _ends(batch: Any) -> Any:
    if len(batch) <= 2 * SAMPLED:
        return batch
    order = np.argsort(as_numpy(batch["time"]), kind="stable")
    return batch.take(np.sort(np.concatenate([order[:SAMPLED], order[-SAMPLED:]])))


def _steps(series: Indexes, numbers: np.typing.NDArray[Any]) -> Floats:
    """The changes from each row to its series' next."""
    order = np.argsort(series, kind="stable")
    return np.asarray(np.diff(numbers[order])[np.diff(series[order]) == 0])


def _turns(series: Indexes, times: Floats) -> int:
    """How often time runs against its usual direction."""
    gaps = _steps(series, times)
    return int(min((gaps < 0).sum(), (gaps > 0).sum()))


def _unevenness(gaps: Floats) -> float:
    usual = max(np.median(gaps), 1)
    return float(np.minimum(np.abs(gaps - usual), usual).mean() / usual)
