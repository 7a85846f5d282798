"""A text file as chunks of whole lines."""

import codecs
import io
from collections.abc import Iterator

from aftercast.files import FileError
from aftercast.files.formats.encoding import UTF8, detect_encoding
from aftercast.files.source import Source

#: The longest line, in characters.
MAX_LINE = 2**20
_CHUNK_BYTES = 2**20


class Lines:
    def __init__(self, source: Source, encoding: str | None) -> None:
        self.label, self._source = source.label, source
        with source.open() as binary:
            self._encoding = encoding or detect_encoding(binary)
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
        """Each with the number of its first line."""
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


def count_lines(chunk: str) -> int:
    ends = chunk.count("\n") + (chunk.count("\r") - chunk.count("\r\n") if "\r" in chunk else 0)
    return ends + (chunk[-1] not in "\r\n")


def split_lines(chunk: str) -> list[str]:
    """`str.splitlines` would also split at form feeds and the like."""
    return io.StringIO(chunk, newline="").readlines()
