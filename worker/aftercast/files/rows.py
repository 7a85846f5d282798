"""From a file's bytes to rows of text cells. All knowledge of formats and encodings is here."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from aftercast.files import FileError

#: The longest line, in characters. A cell is held to the csv module's limit of 131,072.
MAX_LINE = 2**20

STANDARD = Path("-")

#: The line on which a row starts, and its cells.
Row = tuple[int, list[str]]

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1": "a Parquet file",
}


def label(path: Path) -> str:
    """What messages call the file."""
    return "standard input" if path == STANDARD else str(path)


def read_rows(path: Path, before_read: Callable[[], None] = lambda: None) -> Iterator[Row]:
    """The rows of a CSV file that are not blank. `before_read` is called whenever a read may have to wait.

    Bytes that are not UTF-8 come through as surrogates, so that they spoil only their own row.
    """
    try:
        with io.BufferedReader(_Input(path, before_read)) as binary:
            encoding = _encoding(binary.peek(4), path)
            errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
            with io.TextIOWrapper(binary, encoding, errors, newline="") as text:
                yield from _split(_lines(text, path), path)
    except OSError as error:
        raise FileError(f"cannot read {label(path)}: {error.strerror}") from None
    except UnicodeError as error:
        raise FileError(f"{label(path)} is not in the encoding that it declares: {error}") from None


class _Input(io.FileIO):
    def __init__(self, path: Path, before_read: Callable[[], None]) -> None:
        super().__init__(0 if path == STANDARD else path, closefd=path != STANDARD)
        self._before_read = before_read

    def readinto(self, buffer: Any) -> int | None:
        if not self.seekable():
            self._before_read()
        return super().readinto(buffer)


def _encoding(start: bytes, path: Path) -> str:
    for marks, encoding in _MARKS:
        if start.startswith(marks):
            return encoding
    for magic, kind in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise FileError(f"{label(path)} is {kind}; save it as plain CSV")
    if b"\0" in start[:4]:
        raise FileError(f"{label(path)} is not UTF-8 text; save it as CSV in UTF-8")
    return "utf-8-sig"


def _lines(text: io.TextIOWrapper, path: Path) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), 1):
        if len(line) > MAX_LINE:
            raise FileError(f"{label(path)}, line {number}: longer than {MAX_LINE:,} characters")
        yield line


def _split(lines: Iterator[str], path: Path) -> Iterator[Row]:
    reader = csv.reader(lines, strict=True, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(
            f"{label(path)}, line {line}: not valid comma-separated text ({error}); check its quotes"
        ) from None
