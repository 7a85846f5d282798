"""Parsing the replies to a read of the input in bounded memory, whatever the size of the entries.

Redis limits a read by count only. Small replies go to hiredis whole. Once they pass `WHOLE_BYTES` they are
parsed here instead, straight off the socket: an entry over the limits is cut as it goes by, and the entries
are handed over in portions while the rest wait in the server.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import hiredis
import redis

from aftercast.entries.output import REJECTED_BYTES, REJECTED_FIELDS
from aftercast.entries.parser import EntrySettings, Oversized
from aftercast.stream.connection.link import Link

WHOLE_BYTES = 4 << 20
#: A portion ends with the entry that takes it past this much memory.
PORTION_BYTES = 4 << 20

_CHUNK = 1 << 18
#: What Python needs to hold a string in a list, beside its bytes.
_OVERHEAD = 48


@dataclass(slots=True)
class Portion:
    """Some of a read's entries, each as [ID, [field, value, ...]]."""

    entries: list[list[Any]]
    #: The bytes that came with them, roughly.
    size: int
    #: On the read's last portion, the replies that follow the entries. Otherwise None.
    rest: list[Any] | None = None


def entry_bytes(entry: list[Any] | None) -> int:
    """The bytes of an entry's names and values, before any cut."""
    if entry is None:
        return 0
    return entry[1].size if isinstance(entry[1], Oversized) else sum(map(len, entry[1]))


def _strings(fields: list[bytes]) -> int:
    return 2 * fields.fields if isinstance(fields, Oversized) else len(fields)


def portions(link: Link, limits: EntrySettings, replies: int) -> Iterator[Portion]:
    """Receive the reply to an XREADGROUP of one stream, and those to any commands sent with it.

    `replies` counts them all. No other reply may be outstanding on the link.
    """
    parser = hiredis.Reader(replyError=link.error)
    chunks: list[bytes] = []
    whole: list[Any] = []
    size = 0
    while size <= WHOLE_BYTES:
        chunks.append(link.receive_bytes(_CHUNK))
        size += len(chunks[-1])
        parser.feed(chunks[-1])
        while (reply := parser.gets()) is not False:
            if isinstance(reply, Exception):
                raise reply
            whole.append(reply)
        if len(whole) == replies:
            chunks.clear()
            yield Portion(whole[0][0][1] if whole[0] else [], size, whole[1:])
            return
    del parser, whole
    yield from _EntryParser(link, chunks, limits).portions(replies)


class _Wire(io.RawIOBase):
    """The chunks already received, then the socket."""

    def __init__(self, link: Link, chunks: list[bytes]) -> None:
        self._link, self._chunks = link, chunks

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._chunks.pop(0) if self._chunks else self._link.receive_bytes(len(buffer))
        if len(chunk) > len(buffer):
            self._chunks.insert(0, chunk[len(buffer) :])
            chunk = chunk[: len(buffer)]
        buffer[: len(chunk)] = chunk
        return len(chunk)


class _EntryParser:
    """A RESP2 parser for replies that hold stream entries."""

    def __init__(self, link: Link, chunks: list[bytes], limits: EntrySettings) -> None:
        self._link = link
        self._wire = io.BufferedReader(_Wire(link, chunks), _CHUNK)
        self._limits = limits

    def portions(self, replies: int) -> Iterator[Portion]:
        count = 0
        if self._length() > 0:  # [[key, entries]]
            self._length()
            self._value()
            count = self._length()
        portion, held = Portion([], 0), 0
        for _ in range(count):
            if held > PORTION_BYTES:
                yield portion
                portion, held = Portion([], 0), 0
            self._length()
            entry = self._entry()
            portion.entries.append(entry)
            portion.size += entry_bytes(entry) + 12 * _strings(entry[1]) + 32
            held += sum(map(len, entry[1])) + _OVERHEAD * len(entry[1])
        portion.rest = [[self._value() for _ in range(self._length())] for _ in range(replies - 1)]
        yield portion

    def _header(self) -> tuple[bytes, int]:
        line = self._wire.readline()
        if line.startswith(b"-"):
            raise self._link.error(line[1:-2].decode(errors="replace"))
        try:
            return line[:1], int(line[1:])
        except ValueError:
            raise redis.InvalidResponse(f"unexpected reply {line[:40]!r}") from None

    def _length(self) -> int:
        return self._header()[1]

    def _value(self) -> Any:
        """A number, a short string, nil, or an entry: all that XINFO STREAM has in it."""
        kind, number = self._header()
        if kind == b":":
            return number
        if number < 0:
            return None
        return self._entry() if kind == b"*" else self._string(number, number)

    def _entry(self) -> list[Any]:
        entry_id, strings = self._value(), self._length()
        kept: list[bytes] = []
        size, over = 0, strings // 2 > self._limits.max_fields
        for index in range(strings):
            length = self._length()
            size += length
            over = over or size > self._limits.max_bytes
            if not over:
                kept.append(self._string(length, length))
            elif index < 2 * REJECTED_FIELDS:
                # One byte more than a rejection keeps shows whether its cut would split a character.
                kept.append(self._string(length, min(length, REJECTED_BYTES + 1)))
            else:
                self._string(length, 0)
        return [entry_id, Oversized(kept, strings // 2, size) if over else kept]

    def _string(self, length: int, keep: int) -> bytes:
        start, left = self._wire.read(keep), length - keep + 2
        while left:
            left -= len(self._wire.read(min(left, _CHUNK)))
        return start
