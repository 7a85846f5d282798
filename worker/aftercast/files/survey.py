"""A first pass over a file, which settles how it spells its numbers and times."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from aftercast.entries.timestamps import Unit
from aftercast.files import FileError
from aftercast.files.arrays import Texts, is_filled, matching
from aftercast.files.data_rows import DataRows
from aftercast.files.formats.cells import CellBlock
from aftercast.files.hints import Hints
from aftercast.files.layout.header_row import kind
from aftercast.files.layout.time_columns import copies_of_time
from aftercast.files.spelling.date_columns import Dates
from aftercast.files.spelling.known_names import MEASURE, TOTAL
from aftercast.files.spelling.number_columns import Numbers, ReadNumbers


class Survey:
    """It also drops columns of values that have none, and finds a last row that is a sum."""

    def __init__(self, rows: DataRows, hints: Hints, unit: Unit, partial: bool) -> None:
        """`partial` says that more rows are to come."""
        self._columns = columns = rows.columns
        columns.check_values()
        self._chosen = bool(hints.value_column)
        self._places = [*columns.values, *columns.known]
        headings = [columns.names[place] for place in self._places]
        self.numbers = Numbers(headings, codes=not (columns.plain or hints.events), rows=rows.first_rows)
        self.dates = Dates(hints.day_first, unit)
        count, odd, last = 0, 0, None
        ends: list[CellBlock] = []
        self._first: tuple[CellBlock, Texts | None] | None = None
        for cells, times in rows.read(also=columns.possible_regressors()):
            self._first = self._first or (cells, times)
            ends = [*(ends[:1] or [cells]), cells]
            self.numbers.see(cells.lines, *cells.by_row(self._places))
            if times is not None:
                self.dates.see(cells.lines, times)
                unlike = ~is_filled(times)
            else:
                totals = matching(cells.text, "(?i)^" + TOTAL.pattern.replace(r"\b", "") + "$")
                unlike = cells.rows_with(totals)
            count, odd, last = (
                count + len(cells),
                odd + int(unlike.sum()),
                cells.lines[-1] if unlike[-1] else None,
            )
        # A last row that alone lacks a time, or alone says "total", is a sum and not the next observation.
        if last and odd == 1 and count > 2 and not partial and columns.values and not rows.grid:
            rows.footer = last
        if not partial and not hints.value_column:
            filled = [place for index, place in enumerate(columns.values) if self.numbers.has_numbers(index)]
            columns.keep_values(filled)
        self.rows = count
        #: The columns that go on where the values have ended, in the last row or else the first.
        self.ahead = (
            self._filled_ahead(ends[1], len(ends[1]) - 1) or self._filled_ahead(ends[0], 0) if ends else []
        )
        #: Notes for the user.
        self.found = []
        doubts = [FileError] * rows.tentative
        with suppress(*doubts):
            self.found += self.numbers.settle(hints.decimal, rows.separator, rows.label, partial)
        with suppress(*doubts):
            self.found += self.dates.settle(rows.label, partial)

    def drop_keys(self) -> None:
        """Leave out the columns of numbers that only place a row.

        They say the time again, or a part of it; or lead the row and never change, as a station's number.
        """
        columns, (cells, written) = self._columns, self._first or (None, None)
        if self._chosen or len(columns.values) < 2 or cells is None or written is None:
            return
        times, numbers = self.dates.read(written).microseconds, self.numbers_of(cells)[0].numbers
        numbers = numbers.reshape(len(cells), -1)
        is_code = (numbers[: columns.sampled] == numbers[0].round()).all(axis=0) & (numbers[0] > 0)
        is_code &= [len(cells) > 1 and not MEASURE.fullmatch(columns.keys[i]) for i in columns.values]
        keys = copies_of_time(times, numbers)
        keys |= np.logical_and.accumulate(is_code | keys) & np.less(columns.values, min(columns.time))
        columns.keep_values([place for place, is_key in zip(columns.values, keys, strict=True) if not is_key])

    def _filled_ahead(self, cells: CellBlock, row: int) -> list[int]:
        """Among several columns of values, a flag is the sign that the others are not series of their own."""
        columns = self._columns
        ((_, texts),) = cells.only(np.arange(len(cells)) == row).rows()
        if not columns.values or kind(texts[columns.values[0]]):
            return []
        filled = [
            i
            for i in columns.spare() + columns.values
            if kind(texts[i]) == "number" or (texts[i] and columns.is_flag(i))
        ]
        return filled if len(columns.values) == 1 or any(map(columns.is_flag, filled)) else []

    def numbers_of(self, cells: CellBlock) -> tuple[ReadNumbers, dict[str, Texts]]:
        """The values by row and column, and for each the text of its further fields."""
        read, columns = self.numbers.read(*cells.by_row(self._places)), self._columns
        if self._places == columns.values:
            return read, {}
        index = np.arange(len(read.text)).reshape(len(cells), -1)
        at = {place: column for column, place in enumerate(self._places)}
        each = max(len(columns.values), 1)
        known = {field: read.text.take(index[:, at[i]].repeat(each)) for i, field in columns.known.items()}
        if not columns.values:
            return ReadNumbers(pa.nulls(len(cells), pa.string()), np.full(len(cells), np.nan)), known
        own = index[:, [at[place] for place in columns.values]].ravel()
        bases = None if read.bases is None else read.bases[own]
        return ReadNumbers(read.text.take(own), read.numbers[own], bases), known
