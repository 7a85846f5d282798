"""From rows of cells to input entries: the header names the fields."""

import os
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from aftercast.files import FileError
from aftercast.files.rows import STANDARD, label, read_rows

#: The line on which an entry starts, and its flat `[field, value, ...]` list.
Entry = tuple[int, list[bytes]]

_OWN_FIELDS = ("series", "ts", "value")
_OTHER_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "bars"}


class Table:
    """A file's entries, read once, a row at a time. Making one reads and checks the header."""

    def __init__(self, path: Path, before_read: Callable[[], None] = lambda: None) -> None:
        self.label = label(path)
        self._rows = read_rows(path, before_read)
        first = next(self._rows, None)
        if first is None:
            raise FileError(f"{self.label} is empty")
        line, header = first
        fields = [_field(cell) for cell in header]
        self._check_header(line, header, fields)
        self._width = len(header)
        self._columns = [(index, _encode(field)) for index, field in enumerate(fields) if field]
        #: The headings that name no input field.
        self.ignored = [cell for cell, field in zip(header, fields, strict=True) if cell and not field]
        #: Without a `series` column, the file is one series with this name.
        self.only_series = None if "series" in fields else "stdin" if path == STANDARD else path.stem
        #: The first row's `ts` cell, or None without such a column.
        self.first_time = self._peek(fields.index("ts")) if "ts" in fields else None

    def __iter__(self) -> Iterator[Entry]:
        start = [] if self.only_series is None else [b"series", os.fsencode(self.only_series)]
        for line, cells in self._rows:
            if len(cells) != self._width:
                cells = self._fit(line, cells)
            entry = start.copy()
            no_value = False
            for index, field in self._columns:
                if cell := cells[index].strip():
                    entry += (field, _encode(cell))
                elif field == b"value":
                    no_value = True
                elif field == b"series":
                    entry += (field, b"")
            # An empty value is a fault, unless the row is there to bring outside forecasts.
            if no_value and not any(field.startswith(b"f.") for field in entry[0::2]):
                entry += (b"value", b"")
            yield line, entry

    def _peek(self, column: int) -> str:
        row = next(self._rows, None)
        if row is None:
            return ""
        self._rows = chain([row], self._rows)
        return self._fit(*row)[column].strip()

    def _fit(self, line: int, cells: list[str]) -> list[str]:
        """Empty cells at the end may be left off or added. Any other surplus has shifted the columns."""
        if "".join(cells[self._width :]).strip():
            raise FileError(
                f"{self.label}, line {line}: {len(cells)} cells, but the header has {self._width}. "
                "Write numbers without commas, and put quotes round text that has one"
            )
        return cells + [""] * (self._width - len(cells))

    def _check_header(self, line: int, header: list[str], fields: list[str]) -> None:
        where = f"{self.label}, line {line}"
        seen = set()
        for field in filter(None, fields):
            if field in seen:
                raise FileError(f"{where}: the column {field[:40]!r} appears twice")
            seen.add(field)
        for separator, name in _OTHER_SEPARATORS.items():
            parts = header[0].split(separator)
            if len(header) == 1 and len(parts) > 1 and any(map(_field, parts)):
                raise FileError(f"{where}: the columns are separated by {name}; save the file with commas")
        if not seen - {"series", "ts"}:
            found = ", ".join(repr(cell[:40]) for cell in header[:8]) + ", ..." * (len(header) > 8)
            raise FileError(
                f"{where}: no column is named value (found {found}). "
                "The first row must name the columns: value, and optionally series, ts and f.NAME"
            )


def _field(heading: str) -> str:
    """The input field that a heading names, or ""."""
    heading = heading.strip()
    if heading.lower() in _OWN_FIELDS:
        return heading.lower()
    return "f." + heading[2:] if heading.startswith(("f.", "F.")) else ""


def _encode(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")
