"""A file's rows of data: where they start, what their columns hold, and which rows are only remarks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from aftercast.files import FileError
from aftercast.files.arrays import Indexes, Mask, Texts, as_numpy, is_filled, matching, texts_of
from aftercast.files.formats.cells import CellBlock, Format, Row, sample_of
from aftercast.files.hints import Hints
from aftercast.files.layout.column_roles import Columns
from aftercast.files.layout.grids import Grid
from aftercast.files.layout.header_row import Header, is_data, kind
from aftercast.files.spelling.date_columns import are_times
from aftercast.files.spelling.known_names import TIME, TOTAL, key
from aftercast.files.spelling.numbers import is_missing

_COMMENT = ("#", "```", "//")


@dataclass(slots=True)
class Skipped:
    count: int = 0
    first_line: int = 0

    def add(self, lines: Indexes) -> None:
        self.count += len(lines)
        self.first_line = self.first_line or int(lines[:1].sum())


class Candidate(NamedTuple):
    """What one reading of a file takes for granted."""

    header: Header
    grid: Grid | None = None
    #: The columns of the time, if not those that the headings suggest, and whether nothing else fits them.
    time: list[int] | None = None
    sure: bool = True
    #: The columns in which a blank stands for the cell above.
    filled: Sequence[int] = ()


class DataRows:
    """One table of a file, which can be read any number of times."""

    def __init__(
        self, rows: Format, sample: list[Row], hints: Hints, label: str, candidate: Candidate | None = None
    ) -> None:
        """`sample` has the file's first rows. Without a `candidate`, the first of them is the header."""
        header, self.grid, time, _, self._filled = candidate or Candidate(Header(sample[0][1], 0, 1))
        self._rows, self.label, self.separator = rows, label, rows.separator
        #: What was detected, where the file is not in the plain form.
        self.found = rows.found.copy()
        self._heading, self._after = header.names, sample[header.skip - 1][0] if header.skip else 0
        self.header_line, self._one_table = header.line, bool(hints.header_line)
        names, data, stated = header.names, sample[header.skip : header.end], rows.stated
        #: The table's first rows of data, as the file has them.
        self.first_rows = [cells for _, cells in data if is_data(cells)]
        if self.grid:
            names, data = self.grid.names, self.grid.unfold(CellBlock.of(data, len(names or ()))).rows()
            hints, stated = replace(hints, time_format=None), {}
            self.found.append(self.grid.what)
        elif names is None:
            self.found.append("no header")
        if header.line > sample[0][0]:
            self.found.append(f"the table from line {header.line}")
        where = f"{label}, line {max(header.line, 1)}"
        first = [cells for _, cells in sample_of(data) or sample]
        first = first if rows.headed else list(filter(is_data, first)) or first
        self.columns = Columns(names, first, hints, where, stated, time)
        if self._filled:
            self.found.append(f"blanks in {self.columns.listed(self._filled)} as the cell above")
        self._width = len(header.names) if header.names else self.columns.width
        #: Rows that are not data, such as totals. Complete once all is read.
        self.remarks = Skipped()
        #: The line of a last row that is a sum.
        self.footer = -1
        #: Once all is read: the line of the next table's header, and the first that repeats this one's.
        self.next_table = self.header_again = 0
        #: Hears how many rows of a pass are done.
        self.progress: Callable[[int], None] = lambda _: None
        #: Whether a row that is too wide is let pass, since this is only a trial.
        self.tentative = False
        #: Up to this line, an earlier pass has found no row that could be a remark.
        self._clean_to = 0

    def read(
        self, follow: bool = False, also: Iterable[int] = ()
    ) -> Iterator[tuple[CellBlock, Texts | None]]:
        """Blocks that are not empty, each with its times as written, if there is a column of them.

        Columns without a role may be empty, but for those in `also`.
        """
        self.remarks, done, last, above, clean = Skipped(), 0, 0, [""] * self._width, True
        for block in self._rows.blocks(self._width, self._after, follow, self._used(also)):
            cells = self.grid.unfold(block) if self.grid else block
            if not len(cells):
                continue
            cells = cells.filled_down(self._filled, above) if self._filled else cells
            times = self.columns.time_of(cells) if self.columns.time else None
            remarks = cells.lines == self.footer
            if cells.lines[-1] > self._clean_to:
                doubtful = self._doubtful(cells, times)
                if clean := clean and not doubtful.any():
                    self._clean_to = int(cells.lines[-1])
                remarks |= self._remarks(cells, times, doubtful)
            if remarks.any():
                self.next_table = self._next_table(cells, remarks, last)
                kept = cells.lines < (self.next_table or np.inf)
                self.remarks.add(cells.lines[remarks & kept])
                cells, times = cells.only(kept & ~remarks), times and times.filter(kept & ~remarks)
            too_wide = [] if self.tentative else list(cells.too_wide)
            for line in cells.lines[np.isin(cells.lines, too_wide)][:1].tolist():
                raise FileError(
                    f"{self.label}, line {line}: {cells.too_wide[line]} cells, but the header has "
                    f"{self._width}. Put quotes round a cell that has the separator in it, or give "
                    "--separator or --header-line"
                )
            if len(cells):
                self.progress(done := done + len(cells))
                last = int(cells.lines[-1])
                yield cells, times
            if remarks.any() and self.next_table:
                return

    def _used(self, also: Iterable[int]) -> set[int]:
        """In text, any cell of words may show that its row is a total or a remark."""
        columns = self.columns
        if self.grid or not (columns.time or self._rows.headed):
            return set(range(self._width))
        words = [] if self._rows.headed else [0, *columns.labels(), *self._filled]
        return {*columns.time, *columns.values, *columns.series, *columns.known, *also, *words}

    def _next_table(self, cells: CellBlock, remarks: Mask, last: int) -> int:
        """The line of a header that is set apart from the data above it, which end on line `last`; or 0."""
        if self.grid or self._rows.headed or not self._heading:
            return 0
        before = np.maximum.accumulate(np.where(remarks, last, cells.lines))[remarks].tolist()
        places = self.columns.values
        for (line, row), data in zip(cells.only(remarks).rows(), before, strict=True):
            filled = [place for place in places if kind(row[place]) == "text"]
            if not data or line == data + 1 or row[0].startswith(_COMMENT) or not filled:
                continue
            if all(row[place] == self._heading[place] for place in filled):
                self.header_again = self.header_again or line
                if self._one_table:
                    return line
            elif self._heads_other(row, cells.only((cells.lines == line + _height(row)) & ~remarks)):
                return line
        return 0

    def _heads_other(self, row: list[str], below: CellBlock) -> bool:
        """Whether a row of words is another table's header. A remark is followed by more of our own rows."""
        time = self.columns.time[:1]
        if not time:
            return len(below) > 0
        if key(row[time[0]]) in (self.columns.keys[time[0]], *TIME):
            return True
        return len(below) > 0 and not are_times(self.columns.time_of(below)).all()

    def _doubtful(self, cells: CellBlock, times: Texts | None) -> Mask:
        """The rows that could be remarks."""
        if times is not None:
            return ~are_times(times)
        first = cells.column(0)
        doubtful = matching(first, f"^({'|'.join(_COMMENT)})")
        if self._heading and not self._rows.headed:
            doubtful |= as_numpy(pc.is_in(first, texts_of(self._heading[:1])))
            doubtful[1:] |= doubtful[:-1] | (np.diff(cells.lines) > 1)  # Another header may come there.
        return doubtful

    def _remarks(self, cells: CellBlock, times: Texts | None, doubtful: Mask) -> Mask:
        if doubtful.any():
            timed = np.zeros(len(cells), bool) if times is None else is_filled(times)
            rows = zip(cells.only(doubtful).rows(), timed[doubtful].tolist(), strict=True)
            doubtful[doubtful] = [self._is_remark(row, has_time) for (_, row), has_time in rows]
        return doubtful

    def _is_remark(self, cells: list[str], has_time: bool) -> bool:
        """Whether a row without a time is a comment, a total, units, a footnote or the header again."""
        columns = self.columns
        has_number = any(kind(cells[place]) == "number" for place in (*columns.values, *columns.known))
        is_number_sign = has_number and cells[0][1:].isdecimal()  # As in `#1001`, an order.
        if cells[0].startswith(_COMMENT) and not (is_missing(cells[0]) or is_number_sign):
            return not has_number or columns.series[:1] != [0] or has_time
        if not columns.time:
            is_words = all(kind(cell) == "text" for cell in cells if cell) and sum(map(bool, cells)) > 1
            return cells == self._heading or (is_words and not (columns.plain or self._rows.headed))
        return not has_number or any(map(TOTAL.match, cells))


def _height(row: list[str]) -> int:
    """In lines of text."""
    return 1 + sum(cell.count("\n") for cell in row)
