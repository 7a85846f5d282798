"""Excel and OpenDocument workbooks. Another process reads the sheet into a temporary file."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

import msgpack

from aftercast.files import FileError
from aftercast.files.formats import sheet_process
from aftercast.files.formats.cells import CellBlock, Row, Stated, in_blocks
from aftercast.files.source import Source
from aftercast.files.spelling.numbers import Exact


class Workbook:
    separator: str | None = None
    headed = False
    stated: Mapping[int, Stated] = {}

    def __init__(self, source: Source, wanted: str | None) -> None:
        self._folder = tempfile.TemporaryDirectory()
        book, self._rows = (Path(self._folder.name, name) for name in ("book", "rows"))
        with source.open() as binary, book.open("wb") as copy:
            shutil.copyfileobj(binary, copy)
        command = [sys.executable, "-P", sheet_process.__file__, book, self._rows, *filter(None, [wanted])]
        ended = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)  # type: ignore[arg-type]
        said = ended.stdout.decode(errors="replace")
        if ended.returncode:
            limit = (
                f"has a sheet that needs over {sheet_process.MAX_BYTES >> 30} GiB of memory; save it as CSV"
            )
            raise FileError(f"{source.label} {said or limit}")
        self.found = [said]

    def rows(self) -> Iterator[Row]:
        with self._rows.open("rb") as file:
            for line, cells in msgpack.Unpacker(file):
                yield line, [cell if isinstance(cell, str) else _number(cell) for cell in cells]

    def blocks(self, width: int, after: int, follow: bool, used: Collection[int]) -> Iterator[CellBlock]:
        return in_blocks(self.rows(), width, after)


def _number(number: float) -> Exact:
    return Exact(repr(number).removesuffix(".0"))
