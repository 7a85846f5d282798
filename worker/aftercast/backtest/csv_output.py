"""Output entries and outlooks as CSV, with numbers in the same text as on the stream."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from aftercast.engine.clock.zone import offsets_at
from aftercast.entries.batch import Batch
from aftercast.entries.output import format_results
from aftercast.entries.results import NUMBERS, Results
from aftercast.entries.timestamps import format_time
from aftercast.files import FileError
from aftercast.files.source import STANDARD
from aftercast.outlook.request import Request, column_names
from aftercast.outlook.result import OutlookColumns
from aftercast.writing import regular_target, whole_file

# Leading apostrophes count too, so that removing one from such a cell always gives the text back.
_FORMULA = re.compile(rb"['\s]*[=+\-@\t\r]")
_NUMBER = re.compile(rb"-\d+(?:\.\d+)?")
# Spreadsheets in many locales also split at semicolons and tabs.
_NEEDS_QUOTES = re.compile(rb'[",;\t\r\n]|^ ')


class EntryWriter:
    """Writes a header, then one row for each output entry."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._started = False

    def write(self, batch: Batch, results: Results) -> None:
        output = format_results(batch, results)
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


class OutlookWriter:
    """Writes a header, then one row for each step or period of each outlook."""

    def __init__(self, file: BinaryIO, request: Request, effects: Sequence[str] = ()) -> None:
        """`effects` names those of all the series."""
        self._file, self._effects = file, effects
        file.write(b",".join(_cell(name.encode()) for name in column_names(request, effects)) + b"\n")

    def write(self, outlook: OutlookColumns) -> None:
        columns = map(_as_numbers, (outlook.step, *outlook.numbers(self._effects).values()))
        name, times = _cell(outlook.series.encode()), map(str.encode, iso_times(outlook))
        self._file.writelines(
            b"%b,%b\n" % (name, b",".join(cells)) for cells in zip(times, *columns, strict=True)
        )


def _as_numbers(column: NDArray[Any]) -> list[bytes]:
    text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].replace(b"null", b"NaN").split(b",")


def iso_times(outlook: OutlookColumns) -> list[str]:
    """Each step's time, all spelt alike, in the series' zone. One that is unknown, or past 9999, is empty."""
    offsets = offsets_at(outlook.zone, 1000 * outlook.ts) // 60e6
    texts = ["" if text == "-" else text for text in map(format_time, (outlook.ts + 60e3 * offsets).tolist())]
    if any("." in text for text in texts):
        texts = [text if "." in text else text.replace("Z", ".000Z") for text in texts]
    if outlook.zone:
        endings = (f"{'+-'[m < 0]}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in offsets.astype(int).tolist())
        texts = [text.replace("Z", ending) for text, ending in zip(texts, endings, strict=True)]
    return texts


def is_stream(path: Path) -> bool:
    """Whether a write may have to wait for a reader."""
    return path == STANDARD or regular_target(path) is None


@contextmanager
def open_output(path: Path) -> Iterator[BinaryIO]:
    """The file, which is written whole or not at all, or standard output for `-`."""
    try:
        with nullcontext(sys.stdout.buffer) if path == STANDARD else whole_file(path) as file:
            yield file
            file.flush()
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
