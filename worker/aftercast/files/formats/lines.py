"""A text file as chunks of whole lines."""

import codecs
import io
from collections.abc import Iterator

import numpy as np

from aftercast.files import FileError
from aftercast.files.formats.encoding import BLANK, UTF8, detect_encoding
from aftercast.files.source import Source

#: The longest line, in characters.
MAX_LINE = 2**20
#: The most characters in long runs of blank lines. A spreadsheet may write a million rows of only commas.
MAX_BLANKS = 2**26
_CHUNK_BYTES = 2**20
#: No quoted cell is this long, so such a run lies between rows.
_LONG_RUN = 2**17 + 1


class Lines:
    def __init__(self, source: Source, encoding: str | None) -> None:
        self.label, self._source = source.label, source
        with source.open() as binary:
            self._encoding = encoding or detect_encoding(binary, MAX_BLANKS)
        told = self._encoding != UTF8 and not encoding
        self.found = [f"{self._encoding} text" + " (--encoding)" * ("utf" not in self._encoding)] * told

    def pieces(self, follow: bool = False) -> Iterator[str]:
        """The text, cut anywhere. A live pipe's comes as soon as it is there."""
        # Bytes that do not decode come through as surrogates, so that they spoil only their own row.
        decoder = codecs.getincrementaldecoder(self._encoding)("surrogateescape")
        with self._source.open(follow) as binary:
            while raw := binary.read1(_CHUNK_BYTES) if follow else binary.read(_CHUNK_BYTES):
                yield decoder.decode(raw).replace("\ufeff", "").replace("\x1a", "")
        yield decoder.decode(b"", final=True)

    def chunks(self, follow: bool = False) -> Iterator[tuple[int, str]]:
        """Each with the number of its first line. Long runs of blank lines are left out."""
        blanks = 0
        for line, chunk in self._whole_lines(follow):
            start, end = _filled_part(chunk)
            if (blanks := blanks + len(chunk) - (end - start)) > MAX_BLANKS:
                raise FileError(
                    f"{self.label}, line {line}: blank lines take more than {MAX_BLANKS:,} characters"
                )
            if end > start:
                yield line + (start and count_lines(chunk[:start])), chunk[start:end]

    def _whole_lines(self, follow: bool) -> Iterator[tuple[int, str]]:
        line, rest = 1, ""
        for piece in self.pieces(follow and self._source.live):
            text = rest + piece
            # A last carriage return may be half of a line's end.
            end = max(text.rfind("\n"), text.rfind("\r", 0, -1)) + 1
            if len(text) > MAX_LINE and not any(mark in text[: MAX_LINE + 1] for mark in "\r\n"):
                raise FileError(f"{self.label}, line {line}: longer than {MAX_LINE:,} characters")
            chunk, rest = text[:end], text[end:]
            if chunk:
                yield line, chunk
                line += count_lines(chunk)
        if rest:
            yield line, rest


def _filled_part(chunk: str) -> tuple[int, int]:
    """Where it starts and ends, without a long run of blank lines on either side."""
    if len(chunk) < _LONG_RUN or not (chunk[:80].strip(BLANK) == "" or chunk[-80:].strip(BLANK) == ""):
        return 0, len(chunk)
    if not chunk.encode(errors="replace").translate(None, BLANK.encode()):
        return 0, 0
    first, last = len(chunk) - len(chunk.lstrip(BLANK)), len(chunk.rstrip(BLANK))
    start = chunk.rfind("\n", 0, first) + 1 if first >= _LONG_RUN else 0
    end = chunk.find("\n", last) + 1 if len(chunk) - last >= _LONG_RUN else 0
    return start, end or len(chunk)


def count_lines(chunk: str) -> int:
    # NumPy counts many times as fast as `str.count`.
    feeds = np.count_nonzero(np.frombuffer(chunk.encode(errors="replace"), np.uint8) == ord("\n"))
    ends = int(feeds) + (chunk.count("\r") - chunk.count("\r\n") if "\r" in chunk else 0)
    return ends + (chunk[-1] not in "\r\n")


def split_lines(chunk: str) -> list[str]:
    """`str.splitlines` would also split at form feeds and the like."""
    return io.StringIO(chunk, newline="").readlines()
