"""A file's bytes, readable many times over even when they come from a pipe."""

import bz2
import gzip
import io
import lzma
import os
import re
import select
import shutil
import tempfile
import time
import weakref
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from aftercast.files import FileError

STANDARD = Path("-")

#: A pipe that is still open this long after its first byte counts as live, if the caller allows that.
_PATIENCE_SECONDS = 1.0
#: While a live pipe is silent, `before_wait` is called again this often.
_IDLE_SECONDS = 0.25
_CHUNK = 2**16
ZIP = b"PK\x03\x04"
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_PACKED_SUFFIX = re.compile(r"\.(gz|bz2|xz|zip)$")
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
#: An archive with one of these is a workbook.
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
#: Files that come along in an archive.
_NOT_DATA = re.compile(r"(.*/)?(\.|__MACOSX/|readme|licen[cs]e|metadata).*|.*(/|\.pdf|\.md)", re.IGNORECASE)


def label(path: Path) -> str:
    """What messages call the file."""
    return "standard input" if path == STANDARD else str(path)


class Source:
    """A file, or a pipe that is copied to a temporary file.

    With `before_wait`, a pipe may be live: only its first lines are copied, and the rest is read as it
    comes. `before_wait` is called whenever that read is about to block, and at intervals while it does.
    """

    def __init__(
        self, path: Path, before_wait: Callable[[], None] | None = None, member: str | None = None
    ) -> None:
        """`member` chooses among the files of a zip archive."""
        self.label = label(path)
        #: What its series is called, if it has only one.
        self.name = "stdin" if path == STANDARD else Path(_PACKED_SUFFIX.sub("", path.name)).stem
        #: Whether the pipe is still open, so that more may follow the lines that were copied.
        self.live = False
        self._before_wait = before_wait
        self._part_line = b""
        if path != STANDARD and path.is_file():
            self._file: IO[bytes] = path.open("rb")
            weakref.finalize(self, self._file.close)
        else:
            self._copy(path)
        self.chosen_by_name, self._member = False, ""
        with self.open() as binary:
            if binary.read(len(ZIP)) == ZIP and zipfile.is_zipfile(binary):
                self._choose(zipfile.ZipFile(binary).infolist(), member)

    def _choose(self, members: list[zipfile.ZipInfo], wanted: str | None) -> None:
        names = {member.filename: member for member in members}
        if _WORKBOOK_PARTS & names.keys():
            return
        chosen = [name for name in names if wanted in (name, Path(name).name)]
        self.chosen_by_name = bool(chosen)
        chosen = chosen or [name for name in names if not _NOT_DATA.fullmatch(name)]
        if len(chosen) != 1:
            listed = ", ".join(map(repr, list(names)[:8])) + ", ..." * (len(names) > 8)
            raise FileError(f"{self.label} is a zip archive of {listed}; name one with --sheet")
        member = names[chosen[0]]
        if member.flag_bits & 1 or member.compress_type not in _ZIP_METHODS:
            raise FileError(f"{self.label} has a password or an unusual compression; unpack it first")
        self._member, self.name = chosen[0], Path(_PACKED_SUFFIX.sub("", chosen[0])).stem

    def _copy(self, path: Path) -> None:
        self._pipe = io.FileIO(0 if path == STANDARD else path, closefd=path != STANDARD)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        weakref.finalize(self, self._pipe.close)
        first = self._pipe.read(_CHUNK)
        is_lines = (
            not first.startswith((*_COMPRESSED, ZIP, b"[", b"PAR1", b'{"status"')) and b"\0" not in first[:64]
        )
        if self._before_wait and is_lines and not self._pipe.seekable():
            self.live, self._part_line = True, first
            self.take_more()
        else:
            self._file.write(first)
            shutil.copyfileobj(self._pipe, self._file)
            self._file.flush()

    def take_more(self) -> None:
        """Copy the whole lines that a live pipe gives within `_PATIENCE_SECONDS`."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        self._file.seek(0, os.SEEK_END)
        while True:
            end = max(self._part_line.rfind(b"\n"), self._part_line.rfind(b"\r")) + 1
            end = end or len(self._part_line) * (len(self._part_line) > _CHUNK)
            self._file.write(self._part_line[:end])
            self._part_line = self._part_line[end:]
            left = deadline - time.monotonic()
            if left <= 0 or not select.select([self._pipe], [], [], left)[0]:
                break
            if not (chunk := self._pipe.read(_CHUNK)):
                self._file.write(self._part_line)
                self.live = False
                break
            self._part_line += chunk
        self._file.flush()

    @contextmanager
    def open(self, follow: bool = False) -> Iterator[io.BufferedReader]:
        """The bytes from the start, uncompressed. With `follow`, a live pipe's later bytes come too."""
        with ExitStack() as stack:
            binary: Any = io.BufferedReader(_View(self._file, self._rest if follow and self.live else None))
            if self._member:
                binary = stack.enter_context(zipfile.ZipFile(binary).open(self._member))
            start = binary.peek(8)
            for magic, opened in _COMPRESSED.items():
                if start.startswith(magic):
                    binary = stack.enter_context(opened(binary))
            yield binary

    def _rest(self, size: int) -> bytes:
        if self._part_line:
            chunk, self._part_line = self._part_line[:size], self._part_line[size:]
            return chunk
        seconds = 0.0
        while self._before_wait and not select.select([self._pipe], [], [], seconds)[0]:
            self._before_wait()
            seconds = _IDLE_SECONDS
        return self._pipe.read(size)


class _View(io.RawIOBase):
    """Reads a shared file from a position of its own."""

    def __init__(self, file: IO[bytes], rest: Callable[[int], bytes] | None) -> None:
        self._fd, self._rest, self._at = file.fileno(), rest, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, os.fstat(self._fd).st_size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        chunk = os.pread(self._fd, len(buffer), self._at)
        self._at += len(chunk)
        if not chunk and self._rest:
            chunk = self._rest(len(buffer))
        buffer[: len(chunk)] = chunk
        return len(chunk)
