"""Output entries as CSV, in the same text as on the stream."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from aftercast.entries.output import Output
from aftercast.entries.results import NUMBERS
from aftercast.files import FileError
from aftercast.files.source import STANDARD

# Leading apostrophes count too, so that removing one from such a cell always gives the text back.
_FORMULA = re.compile(rb"['\s]*[=+\-@\t\r]")
_NUMBER = re.compile(rb"-\d+(?:\.\d+)?")
# Spreadsheets in many locales also split at semicolons and tabs.
_NEEDS_QUOTES = re.compile(rb'[",;\t\r\n]|^ ')


class Writer:
    """Writes a header, then one row for each output entry."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._started = False

    def write(self, output: Output) -> None:
        if not len(output):
            return
        if not self._started:
            self._file.write(",".join(output.fields).encode() + b"\n")
            self._started = True
        columns = [
            column if field in NUMBERS else _as_text(column)
            for field, column in zip(output.fields, output.columns, strict=True)
        ]
        self._file.write(b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n")


@contextmanager
def open_writer(path: Path) -> Iterator[Writer]:
    """A writer to the file, or to standard output for `-`."""
    try:
        with open(1 if path == STANDARD else path, "wb", closefd=path != STANDARD) as file:
            yield Writer(file)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"cannot write {path}: {error.strerror}") from None


def _as_text(column: list[bytes]) -> list[bytes]:
    cells = {text: _cell(text) for text in set(column)}
    return [cells[text] for text in column]


def _cell(text: bytes) -> bytes:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = b"'" + text
    return b'"%b"' % text.replace(b'"', b'""') if _NEEDS_QUOTES.search(text) else text
