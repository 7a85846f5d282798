"""A first pass over a file, which settles how it spells its numbers and times."""

import numpy as np
import pyarrow as pa

from aftercast.entries.timestamps import Unit
from aftercast.files.arrays import Texts, is_filled, matching
from aftercast.files.data_rows import DataRows
from aftercast.files.formats.cells import CellBlock
from aftercast.files.hints import Hints
from aftercast.files.spelling.date_columns import Dates
from aftercast.files.spelling.known_names import TOTAL
from aftercast.files.spelling.number_columns import Numbers, ReadNumbers


class Survey:
    """It also drops columns of values that have none, and finds a last row that is a sum."""

    def __init__(self, rows: DataRows, hints: Hints, unit: Unit, partial: bool) -> None:
        """`partial` says that more rows are to come."""
        self._columns = columns = rows.columns
        self._places = columns.values + columns.forecasts
        self.numbers = Numbers([columns.names[place] for place in self._places])
        self.dates = Dates(hints.day_first, unit)
        count, odd, last = 0, 0, None
        for cells, times in rows.read():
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
            columns.values = filled or columns.values
        self.rows = count
        #: Notes for the user.
        self.found = self.numbers.settle(hints.decimal, rows.separator, rows.label, partial)
        self.found += self.dates.settle(rows.label, partial)

    def numbers_of(self, cells: CellBlock) -> tuple[ReadNumbers, dict[str, Texts]]:
        """The values by row and column, and the text of each `f.<name>` field."""
        read, columns = self.numbers.read(*cells.by_row(self._places)), self._columns
        if self._places == columns.values:
            return read, {}
        index = np.arange(len(read.text)).reshape(len(cells), -1)
        at = {place: column for column, place in enumerate(self._places)}
        outside = {"f." + columns.names[i][2:]: read.text.take(index[:, at[i]]) for i in columns.forecasts}
        if not columns.values:
            return ReadNumbers(pa.nulls(len(cells), pa.string()), np.full(len(cells), np.nan)), outside
        own = index[:, [at[place] for place in columns.values]].ravel()
        bases = None if read.bases is None else read.bases[own]
        return ReadNumbers(read.text.take(own), read.numbers[own], bases), outside
