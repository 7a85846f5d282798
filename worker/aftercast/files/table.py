"""From a file to input entries: the one way in for every command that reads a table."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from aftercast.entries.timestamps import Unit, parse_timestamp
from aftercast.entries.zones import LocalTimes
from aftercast.files import FileError
from aftercast.files.column_roles import Columns
from aftercast.files.dates import Dates, is_time
from aftercast.files.header_row import find_header, kind
from aftercast.files.hints import Hints
from aftercast.files.numbers import Numbers, is_missing, is_number, read_number
from aftercast.files.order import PlainOrder, in_time_order
from aftercast.files.rows import SAMPLE_ROWS, Row, Rows, reading
from aftercast.files.source import STANDARD, Source, label

#: The line on which an entry starts, and its flat `[field, value, ...]` list.
Entry = tuple[int, list[bytes]]

_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|gesamt|average|mean|合计|合計|итого)\b:?", re.IGNORECASE
)
#: How many different times are remembered, to see whether they repeat.
_TIMES_KEPT = 50_000
_PROGRESS_ROWS = 10_000


@dataclass(slots=True)
class Skipped:
    count: int = 0
    first_line: int = 0

    def add(self, line: int) -> None:
        self.count += 1
        self.first_line = self.first_line or line


class Table:
    """A file's entries, each series in time order.

    Making one reads the file through, so that any ambiguity or fault is raised before the first entry.
    With `before_wait`, a pipe that stays open is judged by its first rows and then read as it comes.
    """

    def __init__(
        self,
        path: Path,
        hints: Hints | None = None,
        ts_unit: Unit = "auto",
        progress: Callable[[str], None] = lambda _: None,
        before_wait: Callable[[], None] | None = None,
        zone_of: Callable[[str], str | None] | None = None,
    ) -> None:
        """`zone_of` gives the zone of a series' times without an offset, unless the hints name one."""
        self._zone_of = (lambda _: hints.timezone) if hints and hints.timezone else zone_of
        self.label = label(path)
        self._hints, self._unit, self._progress = hints or Hints(), ts_unit, progress
        self._name = "stdin" if path == STANDARD else Path(path.name.removesuffix(".gz")).stem
        #: Missing values, and rows that are not data, such as totals. Complete once all is read.
        self.missing, self.remarks = Skipped(), Skipped()
        #: The number of values, unless a pipe is being followed.
        self.size: int | None = None
        self._footer, self._sort = -1, False
        #: How many values there are, by their column and the cells that name their series.
        self._values: dict[tuple[Any, ...], int] = {}
        with reading(self.label):
            self._source = Source(path, before_wait)
            self._find_table()
            self._order = PlainOrder()
            self._survey()
            if not self._source.live and (self._zone_of or not self._order.holds):
                self._check_order()
        self._progress = lambda _: None

    def __iter__(self) -> Iterator[Entry]:
        with reading(self.label):
            entries = self._entries("", follow=True)
            yield from in_time_order(self._timed(entries)) if self._sort else entries

    def sizes(self) -> Counter[bytes]:
        """How many values each series has, by its name in the entries."""
        if not self._values:
            with reading(self.label):
                for _, cells, _ in self._data(""):
                    self._count_values([cells[place] for place in self.columns.series], cells)
        sizes: Counter[bytes] = Counter()
        for (place, *labels), count in self._values.items():
            if place in self.columns.values:
                sizes[self._name_of(labels, place)] += count
        return sizes

    def _count_values(self, labels: list[str], cells: list[str]) -> None:
        for place in self.columns.values:
            key = (place, *labels)
            self._values[key] = self._values.get(key, 0) + (not is_missing(cells[place]))

    def _name_of(self, labels: list[str], place: int) -> bytes:
        wide = len(self.columns.values) > 1
        return _encode(_series_name([*labels, self.columns.names[place]] if wide else labels or [self._name]))

    def _find_table(self) -> None:
        while True:
            self._rows = Rows(self._source, self._hints)
            sample = list(islice(self._rows.read(), SAMPLE_ROWS))
            has_data = any(is_number(cell) for _, cells in sample for cell in cells)
            if has_data or len(sample) == SAMPLE_ROWS or not self._source.live:
                break
            self._source.take_more()
        if not sample:
            raise FileError(f"{self.label} is empty")
        self._header = header = find_header(sample, self._hints)
        #: What was detected, where the file is not in the plain form.
        self.found = self._rows.found.copy()
        names, data = header.names, sample[header.skip :]
        if header.across is not None:
            data = list(islice(header.unfold(data), SAMPLE_ROWS))
            names = ["ts", "value", "series"][: 2 + any(cells[2:] > [""] for _, cells in data)]
            self.found.append("times across the columns")
        elif names is None:
            self.found.append("no header")
        if header.skip > (header.names is not None):
            self.found.append(f"the table from line {header.line}")
        where = f"{self.label}, line {max(header.line, 1)}"
        self.columns = Columns(names, [cells for _, cells in data or sample], self._hints, where)

    def _survey(self) -> None:
        """Settle the spelling of numbers and dates, and whether a column of text names series."""
        columns, hints = self.columns, self._hints
        numbers, self._dates = Numbers(), Dates(hints.day_first, self._unit != "auto")
        numeric, labels = columns.values + columns.forecasts, columns.labels()
        times: Counter[str] = Counter()
        last: Row | None = None
        timed, totals, naming = 0, 0, len(columns.series)
        empty = set(columns.values)
        for line, cells, time in self._data("Checking"):
            self._dates.see(line, time)
            for place in numeric:
                numbers.see(line, cells[place])
            named = [cells[place] for place in columns.series]
            self._count_values(named, cells)
            if self._order.holds:
                self._order.see(_series_name(named), time)
            if labels and time and len(times) < _TIMES_KEPT:
                times["\0".join([time, *(cells[place] for place in columns.series)])] += 1
            if empty:
                empty -= {place for place in empty if is_number(cells[place])}
            timed += bool(time)
            totals += not columns.time and any(map(_TOTAL.fullmatch, cells))
            last = (line, cells) if not time else None
        self.size = None if self._source.live else sum(self._values.values())
        if not self._source.live and not hints.value_column:
            columns.values = [place for place in columns.values if place not in empty] or columns.values
        # A last row that alone lacks a time, or alone says "total", is a sum and not the next observation.
        if last and not self._source.live and any(last[1][place] for place in columns.values):
            is_sum = (
                timed == self._count - 1
                if columns.time
                else totals == 1 and any(map(_TOTAL.fullmatch, last[1]))
            )
            self._footer = last[0] if is_sum and self._count > 2 else -1
        if times.total() >= 1.5 * len(times) > 0 and not hints.series_column:
            if len(labels) > 1:
                raise FileError(
                    f"{self.label}: times repeat, so it holds several series. Say which of "
                    f"{columns.listed(labels)} names them with --series-column, once for each column"
                )
            columns.series += labels
        if self._footer >= 0 or len(columns.series) > naming:
            self._values.clear()  # They were miscounted, and `sizes` counts again if it is asked.
        self._mark, told = (
            (hints.decimal, None) if hints.decimal else numbers.settle(self._rows.separator, self.label)
        )
        # A pipe's first rows may not show its decimal mark, and then a later 1,234 must not be guessed at.
        self._unsure = self._source.live and not hints.decimal and not numbers.shows_mark
        dates = self._dates.settle(self.label, self._source.live)
        self.found += filter(None, [*self._roles(), told, *dates])

    def _roles(self) -> Iterator[str]:
        """Notes for the user on each role that a column of another name has taken."""
        columns = self.columns
        for role, own, places in (
            ("times", "ts", columns.time),
            ("series names", "series", columns.series),
            ("a series each" if len(columns.values) > 1 else "values", "value", columns.values),
        ):
            if places and [columns.names[place].lower() for place in places] != [own]:
                yield f"{role} from {columns.listed(places)}"

    def _check_order(self) -> None:
        latest: dict[bytes, int] = {}
        for time, _, entry in self._timed(self._entries("Checking the order of")):
            if has_value(entry):
                self._sort = self._sort or time < latest.get(entry[1], time)
                latest[entry[1]] = time
        if self._sort:
            self.found.append("rows out of time order, now sorted")

    def _timed(self, entries: Iterator[Entry]) -> Iterator[tuple[int, int, list[bytes]]]:
        """An entry without a readable time stays behind the one before it in its series."""
        previous: dict[bytes, int] = {}
        for line, entry in entries:
            if entry[2:3] == [b"ts"]:
                with suppress(ValueError):
                    previous[entry[1]] = parse_timestamp(entry[3], self._unit)
            yield previous.get(entry[1], -(2**63)), line, entry

    def _entries(self, doing: str, follow: bool = False) -> Iterator[Entry]:
        columns, mark = self.columns, self._mark
        sources = [(place, _encode("f." + columns.names[place][2:])) for place in columns.forecasts]
        self.missing, local = Skipped(), self._zone_of and LocalTimes(self._zone_of)

        def number(cell: str) -> bytes:
            text = None if self._unsure and "," in cell else read_number(cell, mark)
            if text is None and "," not in cell and is_number(cell):
                # Left as it is, the parser would read it with a decimal point.
                text = f"{cell} (among decimal commas)"
            return _encode(text or cell)

        for line, cells, time in self._data(doing, follow):
            labels = [cells[place] for place in columns.series]
            when = written = [b"ts", _encode(self._dates.read(time))] if time else []
            outside = [
                x for i, field in sources if not is_missing(cells[i]) for x in (field, number(cells[i]))
            ]
            for place in columns.values or [-1]:
                name = self._name_of(labels, place)
                if local and time:
                    when = [b"ts", local.in_utc(name.decode(errors="replace"), written[1])]
                if place >= 0 and not is_missing(cells[place]):
                    yield line, [b"series", name, *when, b"value", number(cells[place]), *outside]
                elif outside:
                    yield line, [b"series", name, *when, *outside]
                else:
                    self.missing.add(line)

    def _data(self, doing: str, follow: bool = False) -> Iterator[tuple[int, list[str], str]]:
        """Each row of data, at the header's width, with its time as written."""
        columns, width = self.columns, self.columns.width
        self.remarks, self._count = Skipped(), 0
        rows: Iterator[Row] = islice(self._rows.read(follow), self._header.skip, None)
        if self._header.across is not None:
            rows = self._header.unfold(rows)
        for line, cells in rows:
            if len(cells) < width:
                cells += [""] * (width - len(cells))
            time = columns.time_of(cells) if columns.time else ""
            if line == self._footer or (not (time and is_time(time)) and self._is_remark(cells, time)):
                self.remarks.add(line)
                continue
            if len(cells) > width and any(cells[width:]):
                raise FileError(
                    f"{self.label}, line {line}: {len(cells)} cells, but the header has {width}. Put quotes "
                    "round a cell that has the separator in it, or name another one with --separator"
                )
            self._count += 1
            if not self._count % _PROGRESS_ROWS:
                self._progress(f"{doing} row {self._count:,}")
            yield line, cells, time

    def _is_remark(self, cells: list[str], time: str) -> bool:
        """Whether a row without a time is a comment, a total, units, a footnote or the header again."""
        columns = self.columns
        has_number = any(kind(cells[place]) == "number" for place in columns.values + columns.forecasts)
        if cells[0].startswith(("#", "```", "//")) and not is_missing(cells[0]):
            return not has_number or columns.series[:1] != [0] or bool(time)
        if not columns.time:
            return cells == self._header.names
        return not has_number or any(map(_TOTAL.match, cells))


def has_value(entry: list[bytes]) -> bool:
    """False for an entry that only brings outside forecasts."""
    return b"value" in entry[2::2]


def _series_name(parts: list[str]) -> str:
    """Join the parts, and normalise the Unicode so that names that look the same are the same series."""
    name = "/".join(parts)
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("\xa0", " ")


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
