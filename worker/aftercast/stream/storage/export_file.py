"""The export file.

    "ACSTATE\\n" | version: u16 | frame | frame | ...
    frame = length: u32 | CRC-32 of the file's start and of every body so far: u32 | body

Integers are little-endian. A body is a MessagePack array whose first item is its kind:

    partitions, count                     first
    snapshots, [series, stored, ...]      a later one replaces an earlier one
    latest, [series, entry, ...]          the same
    gone, [series, ...]                   these have no `latest` field any more
    outlooks, [series, outlook, ...]      as `latest`; from version 2, like the next two
    no_outlook, [series, ...]             as `gone`
    settings, JSON                        the worker's profiles, as the `state` hash holds them
    forecaster, JSON                      what only the library keeps; from version 3
    ignored, JSON                         a partition's ignored spans; from version 4
    rows, commit number, journal record   in order; replayed for series whose snapshot is older
    position, ID, consumed, waiting       ends each partition
    end                                   last
"""

import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import msgpack

from aftercast.entries.corrections import Span, unpack_spans
from aftercast.stream.connection.errors import StreamError
from aftercast.writing import regular_target, whole_file

MAGIC = b"ACSTATE\n"
#: A file has the earliest version that can hold its frames, so that earlier releases can read it too.
PLAIN_VERSION, FORECASTER_VERSION, VERSION = 2, 3, 4

Frame = list[Any]

_START = struct.Struct("<8sH")
_FRAME = struct.Struct("<II")
_SHAPES: dict[str, list[type]] = {
    "partitions": [int],
    "snapshots": [list],
    "latest": [list],
    "gone": [list],
    "outlooks": [list],
    "no_outlook": [list],
    "settings": [bytes],
    "forecaster": [bytes],
    "ignored": [bytes],
    "rows": [int, bytes],
    "position": [bytes, int, bool],
    "end": [],
}


class DamagedFile(StreamError):
    """The file is not a whole export."""

    def __init__(self, cause: object) -> None:
        super().__init__(f"The file is damaged or is not an export: {cause}.")


def encode(frames: Iterable[Frame], version: int = PLAIN_VERSION) -> Iterator[bytes]:
    yield (start := _START.pack(MAGIC, version))
    checksum = zlib.crc32(start)
    for frame in frames:
        body = msgpack.packb(frame)
        checksum = zlib.crc32(body, checksum)
        yield _FRAME.pack(len(body), checksum) + body


def write(path: Path, frames: Iterable[Frame], version: int = PLAIN_VERSION) -> None:
    """Replace `path` with the whole file, or leave it as it was. Raises `OSError`."""
    if regular_target(path) is None:
        raise OSError(f"{path} is not a regular file")
    with whole_file(path, private=True) as file:
        file.writelines(encode(frames, version))


def read(file: IO[bytes]) -> Iterator[Frame]:
    """The frames from the file's start. Only reaching the last proves that the file is whole."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    start = file.read(_START.size)
    if len(start) < _START.size or not start.startswith(MAGIC):
        raise DamagedFile("it does not start as one does")
    if (version := _START.unpack(start)[1]) > VERSION:
        raise StreamError(f"The file has format {version}, and this version reads up to {VERSION}.")
    checksum, kind = zlib.crc32(start), ""
    while kind != "end":
        head = file.read(_FRAME.size)
        if len(head) < _FRAME.size or (length := _FRAME.unpack(head)[0]) > size - file.tell():
            raise DamagedFile("it is cut short")
        body = file.read(length)
        checksum = zlib.crc32(body, checksum)
        if checksum != _FRAME.unpack(head)[1]:
            raise DamagedFile("a checksum does not match")
        frame = _parse(body)
        if (frame[0] == "partitions") != (kind == ""):
            raise DamagedFile("its parts are out of order")
        kind = frame[0]
        yield frame
    if file.read(1):
        raise DamagedFile("something follows its end")


def spans_in(packed: bytes) -> list[Span]:
    """Those of an `ignored` frame."""
    try:
        return unpack_spans(packed)
    except ValueError as error:
        raise DamagedFile(f"an ignored span cannot be read: {error}") from None


def _parse(body: bytes) -> Frame:
    try:
        kind, *items = msgpack.unpackb(body)
        sound = [type(item) for item in items] == _SHAPES[kind]
        if sound and _SHAPES[kind] == [list]:
            paired = kind in ("gone", "no_outlook") or len(items[0]) % 2 == 0
            sound = paired and all(type(item) is bytes for item in items[0])
    except (ValueError, TypeError, KeyError):
        sound = False
    if not sound:
        raise DamagedFile("a part cannot be read")
    return [kind, *items]
