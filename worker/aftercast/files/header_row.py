"""Where a table starts among a file's first rows, and whether it has a column for each time."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from aftercast.files.dates import MONTHS, is_date, is_date_in_digits
from aftercast.files.hints import Hints
from aftercast.files.known_names import is_known, key
from aftercast.files.numbers import is_missing, is_number
from aftercast.files.rows import Row


@dataclass(frozen=True, slots=True)
class Header:
    #: None if the file has no header.
    names: list[str] | None
    line: int
    #: The number of rows before the first one of data.
    skip: int
    #: The first of the columns that are headed by times or by months, if any are.
    across: int | None = None

    def unfold(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Turn a table with a column for each time into rows of a time, a value and any series name."""
        names, start = self.names or [], self.across or 0
        months = names[start].lower() in MONTHS
        for line, cells in rows:
            for time, value in zip(names[start:], cells[start:], strict=False):
                if months and time.lower() in MONTHS:
                    yield line, [f"{time} {cells[start - 1]}", value]
                elif time and not months:
                    yield line, [time, value, "/".join(dict.fromkeys(filter(None, cells[:start])))]


def kind(cell: str) -> str:
    """One of date, number and text; empty for a missing value."""
    return "" if is_missing(cell) else "number" if is_number(cell) else "date" if is_date(cell) else "text"


def find_header(sample: list[Row], hints: Hints) -> Header:
    named = {key(name) for name in (*hints.time_column, *hints.value_column, *hints.series_column)}
    rows = [cells for _, cells in sample]
    kinds = [tuple(map(kind, cells)) for cells in rows]
    filled = [sum(map(bool, cells)) for cells in rows]
    known = [
        0 if {"number", "date"} & set(shape) else sum(is_known(c) or key(c) in named for c in cells if c)
        for cells, shape in zip(rows, kinds, strict=True)
    ]
    for index, cells in enumerate(rows[:-1]):
        if 2 * filled[index] > max(filled):
            if (across := _across(cells, rows[index + 1])) is not None and not named:
                return Header(cells, sample[index][0], index + 1, across)
            break

    # The data starts at the first row that is like most rows: it has their dates, or else their numbers.
    shapes = Counter(shape for shape in reversed(kinds) if "number" in shape)
    shapes = shapes or Counter(shape for shape in reversed(kinds) if "date" in shape)
    usual = shapes.most_common(1)[0][0] if shapes else ()
    dated = "date" in usual
    wanted = [(place, each) for place, each in enumerate(usual) if each == ("date" if dated else "number")]
    start = next(
        (i for i, shape in enumerate(kinds) if wanted and shape[wanted[0][0] :][:1] == (wanted[0][1],)),
        len(rows),
    )
    # A header with the usual names outranks any title above it that looks like data.
    if max(known) > 1 or (max(known) == 1 and len(usual) == 1):
        start = max(start, known.index(max(known)) + 1)
    width = sum(map(bool, usual))
    above = [
        i for i in range(start) if (known[i] and filled[i] > 1) or filled[i] >= max(width - 1, min(width, 2))
    ]
    above += [i for i in range(start) if not above and len(rows[i]) == len(usual) and rows[i][-1]]
    above += [i for i in range(start) if not above and known[i] and not dated]
    if not above:
        return Header(None, sample[min(start, len(rows) - 1)][0], start)

    def merit(i: int) -> tuple[int, ...]:
        different = min(len(set(rows[i]) - {""}), len(usual))
        return known[i], not rows[i][0].startswith("#"), different, i if usual else -i

    best = max(above, key=merit)
    return Header(rows[best], sample[best][0], best + 1)


def _across(cells: list[str], below: list[str]) -> int | None:
    """If `cells` is a header of times or months, the column where they start. `below` is the next row."""
    months = [place for place, cell in enumerate(cells) if cell.lower() in MONTHS]
    if len(months) == 12 and months[0] and is_date_in_digits("".join(below[months[0] - 1 : months[0]])):
        return months[0]
    start = next((place for place, cell in enumerate(cells) if is_date(cell) or is_number(cell)), len(cells))
    times = list(filter(None, cells[start:]))
    if len(times) < 3 or any(map(is_date, below)):
        return None
    if all(map(is_date, times)):
        return start
    if start and all(time.isdigit() and is_date_in_digits(time) for time in times):
        steps = {int(later) - int(earlier) for earlier, later in pairwise(times)}
        return start if len(steps) == 1 and 0 not in steps else None
    return None
