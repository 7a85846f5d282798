"""The tables that a file's first rows may hold: each one's header, and where its data start."""

from collections import Counter
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from aftercast.files.formats.cells import Row
from aftercast.files.spelling.dates import is_date, is_date_in_digits
from aftercast.files.spelling.known_names import is_known, key
from aftercast.files.spelling.numbers import is_missing, is_number
from aftercast.files.spelling.units import is_unit

#: Fewer rows of data than this are notes on what follows, and no table.
_FEWEST_ROWS = 3
#: Where spaces separate cells, a header is at most this many rows above its data.
_SPACED_REACH = 4

Shape = tuple[str, ...]


class Header(NamedTuple):
    #: None if the table has no header.
    names: list[str] | None
    line: int
    #: Among the first rows: how many come before the table's data, and where the next table may start.
    skip: int
    end: int | None = None


@lru_cache(maxsize=2**16, typed=True)
def kind(cell: str) -> str:
    """One of date, number and text; empty for a missing value."""
    return "" if is_missing(cell) else "number" if is_number(cell) else "date" if is_date(cell) else "text"


def is_data(cells: list[str]) -> bool:
    return not _is_comment(cells) and any(kind(cell) in ("number", "date") for cell in cells)


def _usual_names(cells: list[str], named: set[str]) -> int:
    """A row that says one thing of every column, such as `Month`, has none."""
    alike = len(cells) > 2 and len(set(cells[1:])) == 1
    return 0 if alike else sum(is_known(cell) or key(cell) in named for cell in cells if cell)


def _is_comment(cells: list[str]) -> bool:
    """Not so `#1001`, an order's number."""
    return cells[0].startswith("#") and not cells[0][1:2].isalnum()


def headings(sample: list[Row], index: int, spaced: bool) -> list[str]:
    """Where spaces separate cells, a lone `#` starts a comment, unless it heads the rows' numbers."""
    cells, below = sample[index][1], sample[index + 1 : index + 2]
    numbers_rows = any(row[0] in ("0", "1") and len(row) == len(cells) for _, row in below)
    return cells[1:] or [""] if spaced and cells[0] == "#" and not numbers_rows else cells


def find_headers(sample: list[Row], named: set[str], spaced: bool, headed: bool = True) -> list[Header]:
    """One for each run of data. `named` has the keys of the columns that the user has named."""
    rows = _FirstRows(sample, named, spaced)
    if not headed:
        return [rows.header(len(sample), 0, len(sample))]
    found, top = [], 0
    for start, end in pairwise([0, *rows.breaks(), len(sample)]):
        if (count := sum(rows.is_data[start:end])) or end == len(sample):
            found.append(rows.header(top, start, end))
            top = end if count >= _FEWEST_ROWS else top
    # The usual headings, or the user's, outrank any yield.
    return [one for one in found if one.names and rows.known[one.skip - 1] > 1][:1] or found


class _FirstRows:
    def __init__(self, sample: list[Row], named: set[str], spaced: bool) -> None:
        self._spaced, self._lines = spaced, [line for line, _ in sample]
        self._rows = [headings(sample, index, spaced) for index in range(len(sample))]
        self._comment = [_is_comment(cells) for _, cells in sample]
        self._shapes = [tuple(map(kind, cells)) for cells in self._rows]
        self._filled = [sum(map(bool, cells)) for cells in self._rows]
        self._is_words = [{"number", "date"}.isdisjoint(shape) for shape in self._shapes]
        self.is_data = [is_data(cells) for _, cells in sample]
        self.known = [
            _usual_names(cells, named) if words else 0
            for cells, words in zip(self._rows, self._is_words, strict=True)
        ]

    def breaks(self) -> list[int]:
        """Where a run of data ends above a new row of headings, such as that of another table."""
        found, data = [], [i for i, data in enumerate(self.is_data) if data]
        for last, first in pairwise(data):
            new = [
                i
                for i in range(last + 1, first)
                if self._is_words[i]
                and self._filled[i] >= max(self._filled[first] - 1, min(self._filled[first], 2))
                and self._rows[i] not in self._rows[:i]
            ]
            if new and (self._shapes[last] != self._shapes[first] or self._heads_again(new[-1])):
                found.append(last + 1)
        return found

    def _heads_again(self, i: int) -> bool:
        """Whether a row among data of one shape is a header, and no mere remark."""
        earlier = (self._rows[row][0] for row in range(i) if self._is_words[row])
        under_title = sum(self.is_data[:i]) == i == 1  # Such as `Report,2024`.
        return under_title or self.known[i] > 0 or self._rows[i][0] in earlier

    def header(self, top: int, start: int, end: int) -> Header:
        """Of the data from `start` to `end`. It lies between `top` and them."""
        data = [i for i in range(start, end) if self.is_data[i]]
        shapes = Counter(self._shapes[i] for i in reversed(data) if "number" in self._shapes[i])
        shapes = shapes or Counter(self._shapes[i] for i in reversed(data))
        usual = shapes.most_common(1)[0][0] if shapes else ()
        first = next((i for i in data if self._starts(i, usual)), end)
        width, size = sum(map(bool, usual)), len(usual)
        rows = [i for i in range(top, first) if not self._spaced or self._heads_spaced(i, first, size)]
        above = [
            i
            for i in rows
            if (self.known[i] and self._filled[i] > 1) or self._filled[i] >= max(width - 1, min(width, 2))
        ]
        above = above or [i for i in rows if len(self._rows[i]) == size and self._rows[i][-1]]
        above = above or [i for i in rows if self._is_words[i] and self._filled[i] > max(width / 2, 1)]
        above = above or [i for i in rows if self.known[i] and "date" not in usual]
        if not above:
            return Header(None, self._lines[min(first, end - 1)], first, end)

        def merit(i: int) -> tuple[int, ...]:
            is_units = sum(map(is_unit, self._rows[i])) > 1
            different = min(len(set(self._rows[i]) - {""}), size)
            return (
                not is_units,
                self.known[i] > 1 or size < 4 or 2 * self._filled[i] > width,
                self.known[i],
                not (self._comment[i] or self._rows[i][0].startswith("#")),
                different,
                self._is_words[i],
                i if usual else -i,
            )

        best = max(above, key=merit)
        return Header(self._rows[best], self._lines[best], best + 1, end)

    def _heads_spaced(self, i: int, first: int, size: int) -> bool:
        """Where spaces separate cells, a sentence has many. A header has one for each column, and is near."""
        lacking = size - len(self._rows[i])
        fractions = sum("." in cell and is_number(cell) for cell in self._rows[i])
        if 2 * fractions > len(self._rows[i]) and "date" not in self._shapes[min(first, len(self._rows) - 1)]:
            return False  # A row of data that lacks its first cell.
        if self._comment[i] or self.known[i] < 2:
            return first - i <= _SPACED_REACH and 0 <= lacking <= (not self._comment[i])
        return lacking >= 0

    def _starts(self, i: int, usual: Shape) -> bool:
        """Whether a row is like most rows of the data: it has their date, or else their first number."""
        place = usual.index("date" if "date" in usual else "number")
        if self._shapes[i][place:][:1] == (usual[place],):
            return True
        return usual[place] == "date" and any(map(is_date_in_digits, self._rows[i][place:][:1]))
