"""A file's rows of data: where they start, what their columns hold, and which rows are only remarks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from aftercast.files import FileError
from aftercast.files.arrays import Indexes, Mask, Texts, as_numpy, is_filled, matching, texts_of
from aftercast.files.formats.cells import MAX_COLUMNS, CellBlock, Format, Row, sample_of
from aftercast.files.hints import Hints
from aftercast.files.layout.column_roles import Columns
from aftercast.files.layout.grids import find_grid
from aftercast.files.layout.header_row import Header, find_header, kind
from aftercast.files.spelling.date_columns import are_times
from aftercast.files.spelling.known_names import TOTAL, key
from aftercast.files.spelling.numbers import is_missing

_COMMENT = ("#", "```", "//")


@dataclass(slots=True)
class Skipped:
    count: int = 0
    first_line: int = 0

    def add(self, lines: Indexes) -> None:
        self.count += len(lines)
        self.first_line = self.first_line or int(lines[:1].sum())


class DataRows:
    """Finds the table by its first rows. It can then be read any number of times."""

    def __init__(self, rows: Format, sample: list[Row], hints: Hints, label: str, grids: bool = True) -> None:
        if not sample:
            raise FileError(f"{label} is empty")
        line, widest = max(sample, key=lambda row: len(row[1]))
        if len(widest) > MAX_COLUMNS:
            raise FileError(
                f"{label}, line {line}: {len(widest):,} columns, and the limit is {MAX_COLUMNS:,}"
            )
        self._rows, self.label, self.separator = rows, label, rows.separator
        named = {key(name) for name in (*hints.time_column, *hints.value_column, *hints.series_column)}
        gridded = find_grid(sample) if grids and not named else None
        header = Header(sample[0][1], 0, 1) if rows.headed else find_header(sample, named)
        header, self.grid = gridded[0] if gridded else header, gridded[1] if gridded else None
        #: What was detected, where the file is not in the plain form.
        self.found = rows.found.copy()
        self._heading, self._after = header.names, sample[header.skip - 1][0] if header.skip else 0
        names, data = header.names, sample[header.skip :]
        if self.grid:
            names, data = self.grid.names, self.grid.unfold(CellBlock.of(data, len(names or ()))).rows()
            self.found.append(self.grid.what)
        elif names is None:
            self.found.append("no header")
        if header.line > sample[0][0]:
            self.found.append(f"the table from line {header.line}")
        where = f"{label}, line {max(header.line, 1)}"
        self.columns = Columns(names, [cells for _, cells in sample_of(data) or sample], hints, where)
        self._width = len(header.names) if header.names else self.columns.width
        #: Rows that are not data, such as totals. Complete once all is read.
        self.remarks = Skipped()
        #: The line of a last row that is a sum.
        self.footer = -1
        #: Hears how many rows of a pass are done.
        self.progress: Callable[[int], None] = lambda _: None

    def read(self, follow: bool = False) -> Iterator[tuple[CellBlock, Texts | None]]:
        """Blocks that are not empty, each with its times as written, if there is a column of them."""
        self.remarks, done = Skipped(), 0
        for block in self._rows.blocks(self._width, self._after, follow):
            cells = self.grid.unfold(block) if self.grid else block
            if not len(cells):
                continue
            times = self.columns.time_of(cells) if self.columns.time else None
            remarks = self._remarks(cells, times) | (cells.lines == self.footer)
            if remarks.any():
                self.remarks.add(cells.lines[remarks])
                cells, times = cells.only(~remarks), times and times.filter(~remarks)
            for line in cells.lines[np.isin(cells.lines, list(cells.too_wide))][:1].tolist():
                raise FileError(
                    f"{self.label}, line {line}: {cells.too_wide[line]} cells, but the header has "
                    f"{self._width}. Put quotes round a cell that has the separator in it, or name another "
                    "one with --separator"
                )
            if len(cells):
                self.progress(done := done + len(cells))
                yield cells, times

    def _remarks(self, cells: CellBlock, times: Texts | None) -> Mask:
        if times is not None:
            doubtful, timed = ~are_times(times), is_filled(times)
        else:
            first, timed = cells.column(0), np.zeros(len(cells), bool)
            doubtful = matching(first, f"^({'|'.join(_COMMENT)})")
            if self._heading:
                doubtful |= as_numpy(pc.is_in(first, texts_of(self._heading[:1])))
        if doubtful.any():
            rows = zip(cells.only(doubtful).rows(), timed[doubtful].tolist(), strict=True)
            doubtful[doubtful] = [self._is_remark(row, has_time) for (_, row), has_time in rows]
        return doubtful

    def _is_remark(self, cells: list[str], has_time: bool) -> bool:
        """Whether a row without a time is a comment, a total, units, a footnote or the header again."""
        columns = self.columns
        has_number = any(kind(cells[place]) == "number" for place in (*columns.values, *columns.known))
        if cells[0].startswith(_COMMENT) and not is_missing(cells[0]):
            return not has_number or columns.series[:1] != [0] or has_time
        if not columns.time:
            return cells == self._heading
        return not has_number or any(map(TOTAL.match, cells))
