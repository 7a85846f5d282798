"""Where a table starts among a file's first rows."""

from collections import Counter
from typing import NamedTuple

from aftercast.files.formats.cells import Row
from aftercast.files.spelling.dates import is_date
from aftercast.files.spelling.known_names import is_known, key
from aftercast.files.spelling.numbers import is_missing, is_number


class Header(NamedTuple):
    #: None if the file has no header.
    names: list[str] | None
    line: int
    #: The number of rows before the first one of data.
    skip: int


def kind(cell: str) -> str:
    """One of date, number and text; empty for a missing value."""
    return "" if is_missing(cell) else "number" if is_number(cell) else "date" if is_date(cell) else "text"


def find_header(sample: list[Row], named: set[str]) -> Header:
    """`named` has the keys of the columns that the user has named."""
    rows = [cells for _, cells in sample]
    kinds = [tuple(map(kind, cells)) for cells in rows]
    filled = [sum(map(bool, cells)) for cells in rows]
    known = [
        0 if {"number", "date"} & set(shape) else sum(is_known(c) or key(c) in named for c in cells if c)
        for cells, shape in zip(rows, kinds, strict=True)
    ]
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
    # So does a full row of words above the first typical row of data.
    typical = kinds.index(usual) if usual else 0
    words = [i for i in range(start, typical) if set(kinds[i]) <= {"text", ""} and filled[i] >= max(width, 2)]
    start = words[-1] + 1 if words and not max(known) > 1 else start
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
