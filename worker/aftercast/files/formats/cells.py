"""What every format gives: its first rows one by one, to find the table in, and then blocks of rows."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple, Protocol, Self

import numpy as np
import pyarrow as pa

from aftercast.files.arrays import Indexes, Mask, Texts, is_filled, listed, texts_of
from aftercast.files.spelling.numbers import Exact

#: The line on which a row starts, and its cells.
Row = tuple[int, list[str]]

MAX_COLUMNS = 100_000
#: The separator and the header are searched for in this many rows, or in fewer once they hold so many cells.
SAMPLE_ROWS, SAMPLE_CELLS, FEWEST_SAMPLED = 200, 100_000, 8
#: About the size of a block.
BLOCK_CELLS = 100_000


@dataclass(frozen=True, slots=True)
class CellBlock:
    """A block of rows, trimmed. It is one array, so many columns cost no more than many rows."""

    lines: Indexes
    width: int
    #: All the cells, column after column.
    text: Texts
    #: For each of those: whether the file holds it as a number, so that no decimal mark applies to it.
    exact: Mask
    #: By line, the size of each row that has more cells than `width`.
    too_wide: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, rows: Sequence[Row], width: int) -> Self:
        padded = (cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows)
        flat = list(chain.from_iterable(zip(*padded, strict=True)))
        exact = np.array([isinstance(cell, Exact) for cell in flat], bool)
        too_wide = {line: len(cells) for line, cells in rows if len(cells) > width and any(cells[width:])}
        return cls(np.array([line for line, _ in rows], np.intp), width, texts_of(flat), exact, too_wide)

    @classmethod
    def of_columns(cls, lines: Indexes, columns: Sequence[Texts | None], exact: Sequence[bool]) -> Self:
        """Without the blank rows. None is an empty column."""
        empty = pa.repeat("", len(lines) * any(column is None for column in columns))
        text = pa.concat_arrays([empty if column is None else column for column in columns])
        cells = cls(lines, len(columns), text, np.repeat(exact, len(lines)))
        return cells if is_filled(cells.column(0)).all() else cells.only(cells.rows_with(is_filled(text)))

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, place: int) -> Texts:
        return self.text.slice(place * len(self), len(self))

    def by_row(self, places: Sequence[int]) -> tuple[Texts, Mask]:
        """The text and exactness of these columns, row after row."""
        if len(places) == 1:
            return self.column(places[0]), self.exact.reshape(self.width, -1)[places[0]]
        index = self.index(np.arange(len(self)), places).T.ravel()
        return self.text.take(index), self.exact[index]

    def index(self, rows: Indexes, places: Iterable[int]) -> Indexes:
        """Where these rows' cells are in `text`: a row of the result for each of the `places`."""
        return np.fromiter(places, np.intp)[:, None] * len(self) + rows

    def only(self, kept: Mask) -> Self:
        if kept.all():
            return self
        each = np.tile(kept, self.width)
        return replace(self, lines=self.lines[kept], text=self.text.filter(each), exact=self.exact[each])

    def filled_down(self, places: Sequence[int], above: list[str]) -> Self:
        """With each blank in these columns as the cell above it. `above`, the row before, is updated."""
        index, size = np.arange(len(self.text)).reshape(self.width, -1), len(self.text)
        for place in places:
            latest = np.maximum.accumulate(np.where(is_filled(self.column(place)), index[place], -1))
            index[place] = np.where(latest < 0, size + place, latest)
        text = pa.concat_arrays([self.text, texts_of(above)])
        above[:] = listed(text.take(index[:, -1]))
        return replace(self, text=text.take(index.ravel()))

    def rows_with(self, marked: Mask) -> Mask:
        """For each row, whether any of its cells in `text` is marked."""
        return np.asarray(marked.reshape(self.width, -1).any(axis=0))

    def rows(self) -> list[Row]:
        exact = self.exact.tolist()
        flat = [Exact(cell) if typed else cell for cell, typed in zip(listed(self.text), exact, strict=True)]
        return [(line, flat[row :: len(self)]) for row, line in enumerate(self.lines.tolist())]


class Stated(NamedTuple):
    """What a typed file says of a column."""

    #: One of date, number and text.
    kind: str
    #: Whether it is part of a data frame's index, and so holds no values.
    is_index: bool = False
    zone: str | None = None


class Format(Protocol):
    #: What was detected, for the user.
    found: list[str]
    #: None unless the file is separated text.
    separator: str | None
    #: Whether the first row is known to be the header.
    headed: bool
    #: By the columns' places.
    stated: Mapping[int, Stated]

    def rows(self) -> Iterator[Row]:
        """Those that are not blank, trimmed. Only the first few are read this way."""

    def blocks(self, width: int, after: int, follow: bool, used: Collection[int]) -> Iterator[CellBlock]:
        """The rows that start `after` a line. With `follow`, a live pipe's later rows come too.

        The columns that are not `used` may be left empty.
        """


def in_blocks(rows: Iterable[Row], width: int, after: int) -> Iterator[CellBlock]:
    held: list[Row] = []
    for row in rows:
        if row[0] > after:
            held.append(row)
        if len(held) * width >= BLOCK_CELLS:
            yield CellBlock.of(held, width)
            held = []
    if held:
        yield CellBlock.of(held, width)


def sample_of(rows: Iterable[Row]) -> list[Row]:
    sample, cells = list[Row](), 0
    for row in rows:
        sample.append(row)
        cells += len(row[1])
        if len(sample) == SAMPLE_ROWS or (cells > SAMPLE_CELLS and len(sample) >= FEWEST_SAMPLED):
            break
    return sample
