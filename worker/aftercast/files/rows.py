"""From a file's bytes to rows of text cells. All knowledge of formats is here."""

import csv
import io
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any

from aftercast.files import FileError
from aftercast.files.dates import is_date
from aftercast.files.encoding import UTF8, detect_encoding
from aftercast.files.hints import Hints
from aftercast.files.known_names import is_known
from aftercast.files.numbers import Exact, is_number
from aftercast.files.source import Source

#: The longest line, in characters. A cell is held to the csv module's limit of 131,072.
MAX_LINE = 2**20
#: The longest JSON array, in characters, and the most keys among a JSON file's objects.
MAX_ARRAY, MAX_KEYS = 2**24, 10_000
#: How many rows are searched for the separator and the header.
SAMPLE_ROWS = 200

#: The line on which a row starts, and its cells.
Row = tuple[int, list[str]]

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_JSON_START = re.compile(r'\s*(\[\s*)?\{\s*"')
_DECODER = json.JSONDecoder(parse_float=Exact, parse_int=Exact, parse_constant=str)


@contextmanager
def reading(label: str) -> Iterator[None]:
    """Turn errors of reading, decompressing and decoding into `FileError`."""
    try:
        yield
    except BrokenPipeError:
        raise
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(f"cannot read {label}: {getattr(error, 'strerror', None) or error}") from None
    except UnicodeError as error:
        raise FileError(
            f"{label} is not in the encoding that it declares ({error}); give --encoding"
        ) from None


class Rows:
    """The rows that are not blank, their cells trimmed. Making one detects the format."""

    def __init__(self, source: Source, hints: Hints) -> None:
        self._source, self._label, self._sheet = source, source.label, hints.sheet
        #: What was detected, for the user.
        self.found: list[str] = []
        #: None unless the file is separated text.
        self.separator: str | None = None
        self._keys: list[str] | None = None
        with source.open() as binary:
            start = binary.read(8)
        for magic, kind in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise FileError(f"{self._label} is {kind}; save it as CSV or xlsx")
        self._workbook = start.startswith(b"PK\x03\x04")
        if self._workbook:
            from aftercast.files.sheets import choose_sheet

            self._sheet, others = choose_sheet(source, hints.sheet)
            self.found.append(f"the sheet {self._sheet!r}" + " (--sheet names another)" * others)
            return
        if hints.sheet:
            raise FileError(f"{self._label} is not an xlsx file, so --sheet does not apply")
        with source.open() as binary:
            self._encoding = hints.encoding or detect_encoding(binary)
        if self._encoding != UTF8 and not hints.encoding:
            self.found.append(f"{self._encoding} text" + " (--encoding)" * ("utf" not in self._encoding))
        sample = list(islice((line[: 2**16] for line in self._lines(False) if line.strip()), SAMPLE_ROWS))
        if start_of_json := _JSON_START.match("".join(sample[:3])):
            self._array = bool(start_of_json[1])
            self._keys = self._find_keys()
            self.found.append("a JSON array" if self._array else "JSON Lines")
            return
        declared = _SEP_LINE.fullmatch(sample[0]) if sample else None
        self._declared = bool(declared)
        self.separator = hints.separator or (declared[1] if declared else _separator(sample))
        if self.separator != "," and not hints.separator:
            self.found.append(f"{_SEPARATORS.get(self.separator, repr(self.separator))} between cells")

    def read(self, follow: bool = False) -> Iterator[Row]:
        if self._workbook:
            from aftercast.files.sheets import read_sheet

            return read_sheet(self._source, self._sheet or "")
        if self._keys is not None:
            return self._from_json(self._keys, follow)
        return islice(self._split(follow), self._declared, None)

    def _lines(self, follow: bool) -> Iterator[str]:
        # Bytes that do not decode come through as surrogates, so that they spoil only their own row.
        with (
            self._source.open(follow) as binary,
            io.TextIOWrapper(binary, self._encoding, "surrogateescape", newline="") as text,
        ):
            array = False
            for number, line in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), 1):
                # An array may be on one line, and then comes in pieces.
                array = array or bool(number == 1 and line.startswith("[") and _JSON_START.match(line))
                if len(line) > MAX_LINE and not array:
                    raise FileError(f"{self._label}, line {number}: longer than {MAX_LINE:,} characters")
                yield line.lstrip("\ufeff\x1a")

    def _split(self, follow: bool) -> Iterator[Row]:
        held: list[str] = []

        def lines() -> Iterator[str]:
            for text in self._lines(follow):
                held.append(text)
                yield text
            held.append("")

        line, separator = 1, self.separator or ","
        try:
            for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
                if len(held) > 1:
                    # A stray quote would swallow rows, so a row of several lines must be flawless.
                    list(csv.reader(held, delimiter=separator, skipinitialspace=True, strict=True))
                if any(cells := list(map(str.strip, cells))):
                    yield line, cells
                line += len(held)
                held.clear()
        except csv.Error as error:
            raise FileError(
                f"{self._label}, line {line}: not valid CSV ({error}); check its quotes"
            ) from None

    def _find_keys(self) -> list[str]:
        keys: dict[str, None] = {}
        for line, record in self._objects(False):
            keys |= dict.fromkeys(record)
            if len(keys) > MAX_KEYS:
                raise FileError(f"{self._label}, line {line}: more than {MAX_KEYS:,} different keys")
        return list(keys)

    def _from_json(self, keys: list[str], follow: bool) -> Iterator[Row]:
        yield 0, [_text(key) for key in keys]
        for line, record in self._objects(follow):
            if any(cells := [_text(record.get(key)) for key in keys]):
                yield line, cells

    def _objects(self, follow: bool) -> Iterator[tuple[int, dict[str, Any]]]:
        """An array's objects are numbered from 1, in place of lines."""
        line = 1
        try:
            records: Iterable[tuple[int, Any]] = enumerate(self._lines(follow), 1)
            if self._array:
                whole = io.StringIO()
                for _, text in records:
                    if whole.write(text) and whole.tell() > MAX_ARRAY:
                        raise ValueError(f"an array may have {MAX_ARRAY:,} characters")
                records = enumerate(_DECODER.decode(whole.getvalue()), 1)
            for line, record in records:
                if not self._array and not record.strip():
                    continue
                if not isinstance(parsed := record if self._array else _DECODER.decode(record), dict):
                    raise ValueError("not an object")
                yield line, parsed
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", error)
            line += getattr(error, "lineno", 1) - 1 if self._array else 0
            raise FileError(
                f"{self._label}, line {line}: cannot read this JSON ({cause}); write one object a line"
            ) from None


def _text(value: object) -> str:
    if isinstance(value, Exact):
        return value
    return "" if value is None else str(value).strip().encode(errors="backslashreplace").decode()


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
    if any(merits[best]):
        return best
    # Numbers and dates may have spaces in them, so spaces separate cells only where nothing else does.
    whole = sum(is_number(line.strip()) or is_date(line.strip()) for line in sample)
    return " " if merit(" ")[1] and counts[" "] > 2 * whole and 2 * counts[" "] > len(sample) else ","
