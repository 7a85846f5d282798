"""Separated text. Arrow reads each chunk that is a plain rectangle, and the csv module any other."""

import csv
import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from string import ascii_letters
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from aftercast.beside import ahead
from aftercast.files import FileError
from aftercast.files.arrays import Texts
from aftercast.files.formats.cells import SAMPLE_ROWS, CellBlock, Row, Stated, in_blocks
from aftercast.files.formats.lines import Lines, count_lines, split_lines
from aftercast.files.spelling.dates import is_date
from aftercast.files.spelling.known_names import is_known
from aftercast.files.spelling.numbers import is_number

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_COMMENTS = re.compile(r"(?:#(?!\d).*\n)++")
#: Arrow sets the size of a whole chunk aside for each column.
_ARROW_COLUMNS = 128

Chunks = Iterator[tuple[int, str]]


class SeparatedText:
    headed = False
    stated: Mapping[int, Stated] = {}

    def __init__(self, lines: Lines, separator: str | None, first_line: int | None) -> None:
        """The lines before `first_line` are not looked at."""
        self._lines, self.found = lines, lines.found.copy()
        self._first_line = first_line or self._after_comments()
        every = (line[: 2**16] for _, chunk in self._chunks(self._first_line) for line in split_lines(chunk))
        sample = list(islice(filter(str.strip, every), SAMPLE_ROWS))
        declared = _SEP_LINE.fullmatch(sample[0]) if sample else None
        self._declared = bool(declared)
        self._between = separator or (declared[1] if declared else _separator(sample))
        self.separator: str | None = self._between
        if self._between != "," and not separator:
            named = {**_SEPARATORS, " ": "spaces"}.get(self._between, repr(self._between))
            self.found.append(f"{named} between cells")

    def rows(self) -> Iterator[Row]:
        chunks = self._chunks(self._first_line)
        return islice((row for chunk in chunks for row in self._split(*chunk, chunks)), self._declared, None)

    def blocks(self, width: int, after: int, follow: bool, used: Collection[int]) -> Iterator[CellBlock]:
        blocks = self._blocks(width, after, follow, used)
        return blocks if follow else ahead(blocks, 2)

    def _blocks(self, width: int, after: int, follow: bool, used: Collection[int]) -> Iterator[CellBlock]:
        chunks = self._chunks(self._first_line, follow)
        for line, chunk in chunks:
            if cells := width <= _ARROW_COLUMNS and self._rectangle(line, chunk, width, used):
                yield cells.only(cells.lines > after)
            elif self._between == " ":
                rows = self._split(line, chunk, chunks)
                yield from in_blocks(((n, _without_remark(row, width)) for n, row in rows), width, after)
            else:
                yield from in_blocks(self._split(line, chunk, chunks), width, after)

    def _after_comments(self) -> int:
        """The first line to look at. Of a long run of comments, only the last can be a header."""
        start, chunk = next(self._lines.chunks(), (1, ""))
        comments = _COMMENTS.match(chunk)
        return start + max(comments[0].count("\n") - SAMPLE_ROWS // 4, 0) if comments else 1

    def _chunks(self, first_line: int, follow: bool = False) -> Chunks:
        for line, chunk in self._lines.chunks(follow):
            if line >= first_line:
                yield line, chunk
            elif rest := "".join(split_lines(chunk)[first_line - line :]):
                yield first_line, rest

    def _rectangle(self, line: int, chunk: str, width: int, used: Collection[int]) -> CellBlock | None:
        """None unless each line is a row of `width` cells, which both readers would split alike."""
        if self._between == " " or not self._between.isascii():
            return None
        quoted = '"' in chunk
        if quoted and (' "' in chunk or chunk.rstrip("\r\n").rpartition("\n")[2].count('"') % 2):
            return None
        names = list(map(str, range(width)))
        types = {names[place]: pa.string() for place in used}
        try:
            raw = chunk.encode()
            table = arrow_csv.read_csv(
                pa.BufferReader(raw),
                arrow_csv.ReadOptions(use_threads=False, block_size=len(raw) + 1, column_names=names),
                arrow_csv.ParseOptions(delimiter=self._between, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(check_utf8=False, column_types=types, include_columns=list(types)),
            )
        except (pa.ArrowInvalid, UnicodeEncodeError):
            return None
        if quoted and len(table) != count_lines(chunk):
            return None
        columns = [_trimmed(table[n]) if n in types else None for n in names]
        return CellBlock.of_columns(line + np.arange(len(table)), columns, [False] * width)

    def _split(self, line: int, chunk: str, more: Chunks) -> Iterator[Row]:
        """The rows of a chunk. One that runs past its end takes in `more`."""
        waiting, held = deque(split_lines(chunk)), list[str]()

        def lines() -> Iterator[str]:
            while waiting or held:
                waiting.extend(() if waiting else split_lines(next(more, (0, ""))[1]))
                held.append(waiting.popleft() if waiting else "")
                if not held[-1]:
                    return
                yield held[-1]

        try:
            for cells in csv.reader(lines(), delimiter=self._between, skipinitialspace=True):
                if len(held) > 1:
                    # A stray quote would swallow rows, so a row of several lines must be flawless.
                    list(csv.reader(held, delimiter=self._between, skipinitialspace=True, strict=True))
                if any(cells := list(map(str.strip, cells))):
                    yield line, cells
                line += len(held)
                held.clear()
        except csv.Error as error:
            raise FileError(
                f"{self._lines.label}, line {line}: not valid CSV ({error}); check its quotes"
            ) from None


def _trimmed(column: Any) -> Texts:
    """Most columns have only visible ASCII, which is far quicker to see than to trim."""
    texts = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    codes = np.frombuffer(texts.buffers()[2] or b"", np.int8)
    return texts if codes.min(initial=127) > ord(" ") else pc.utf8_trim_whitespace(texts)


def _without_remark(cells: list[str], width: int) -> list[str]:
    """Where spaces separate cells, words may follow a row's last one."""
    return cells[:width] if len(cells) > width and cells[width][:1] in ascii_letters + "#(" else cells


def _separator(sample: list[str]) -> str:
    """The separator that gives a header of known names, or else cells of numbers. Commas lose a tie."""

    def merit(separator: str) -> tuple[bool, bool]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows += csv.reader(sample, delimiter=separator, skipinitialspace=True)
        rows = [[cell.strip() for cell in row[:50]] for row in rows if len(row) > 1]
        data = sum(any(is_number(cell) or is_date(cell) for cell in row) for row in rows)
        counts[separator] = data
        return any(sum(map(is_known, row)) > 1 for row in rows), data > 0

    counts: dict[str, int] = {}
    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(_SEPARATORS, key=lambda s: (merits[s], 2 * counts[s] > max(counts.values())))
    # Numbers and dates may have spaces in them, so spaces separate cells only where little else does.
    rows = [line.strip() for line in sample if not line.startswith("#")]
    others = max(sum(is_number(row) or is_date(row) for row in rows), *counts.values())
    if not merits[best][0] and merit(" ")[1] and counts[" "] > max(2 * others, len(rows) / 2):
        return " "
    return best if any(merits[best]) else ","
