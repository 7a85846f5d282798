"""A series' state as bytes.

    "ACSS" | version: u16 | CRC-32 of the rest: u32 | length of the layout: u32 | layout | cells

Integers and the float64 cells are little-endian. The layout is zlib-compressed JSON that names the
block's season, models, parts, any holidays and its size class. Later versions keep the first three fields as
they are, and their CRC covers the version too, so damage is never mistaken for a newer format.
"""

import struct
import zlib
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import orjson

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock import clock
from aftercast.engine.profile import MAX_SEASON
from aftercast.engine.state.fit_schedule import FIT_COUNT, FIT_VALUES, FITS_PART
from aftercast.engine.state.header import CLOCK, COUNT, HEADER, HELD_TIME, TICK
from aftercast.engine.state.migrations import current_version, migrate
from aftercast.engine.state.stored_layout import HEADER_PART, HISTORY_PART, Part, StoredLayout

MAGIC = b"ACSS"
MAX_LAYOUT_BYTES = 8 << 20

_HEADER = Part(HEADER_PART, HEADER)
_STAMP = struct.Struct("<4sH")
_U32 = struct.Struct("<I")
_BODY = _STAMP.size + _U32.size


class DamagedSnapshot(ValueError):
    """The bytes are not a whole snapshot."""


class NewerSnapshot(ValueError):
    """A later release wrote the snapshot."""


@lru_cache(maxsize=256)
def pack_layout(layout: StoredLayout) -> bytes:
    """The layout as `encode` takes it."""
    fields = {"season": layout.season, "models": layout.models, "parts": list(map(list, layout.parts))}
    if layout.holidays:
        fields["holidays"] = layout.holidays
    if layout.room or layout.omitted:
        fields |= {"room": layout.room, "omitted": layout.omitted}
    packed = zlib.compress(orjson.dumps(fields), 9)
    return _U32.pack(len(packed)) + packed


def encode(packed_layout: bytes, block: Floats) -> bytes:
    stamp, cells = _STAMP.pack(MAGIC, current_version()), block.astype("<f8", copy=False).data
    checksum = zlib.crc32(cells, zlib.crc32(packed_layout, zlib.crc32(stamp)))
    return b"".join((stamp, _U32.pack(checksum), packed_layout, cells))


def extended(layout: StoredLayout, block: Floats, parts: Mapping[Part, Floats], without: str = "") -> bytes:
    """A snapshot of the block with these parts, in place of any of their names, and `without` one other.

    Each is given by its whole shape, and may have fewer cells than that.
    """
    names = {without, *(part.name for part in parts)}
    kept = {part: block[layout.span(part.name)] for part in layout.parts if part.name not in names}
    lacking = {part: part.size(len(layout.models)) - len(cells) for part, cells in parts.items()}
    omitted = [pair for pair in layout.omitted if pair[0] not in names]
    omitted += [(part.name, count) for part, count in lacking.items() if count]
    added = (part._replace(cells=part.cells - count) for part, count in lacking.items())
    grown = replace(layout, parts=(*kept, *added), omitted=tuple(omitted))
    return encode(pack_layout(grown), np.concatenate([*kept.values(), *parts.values()]))


def decode(snapshot: bytes) -> tuple[StoredLayout, Floats]:
    """The layout and the block, migrated to the current version. Do not write to the block."""
    version = _version(snapshot)
    start = _BODY + _U32.size
    end = start + int.from_bytes(snapshot[_BODY:start], "little")
    layout = _unpack_layout(snapshot[start:end])
    if len(snapshot) - end != 8 * layout.size:
        raise DamagedSnapshot("its length does not match its layout")
    try:
        layout, block = migrate(version, layout, np.frombuffer(snapshot, "<f8", offset=end))
    except ValueError as error:
        raise DamagedSnapshot(f"it is not what version {version} wrote: {error}") from None
    if layout.parts[0] != _HEADER:
        raise DamagedSnapshot(f"its header is not what version {version} wrote")
    fits = [
        _sound_schedule(block[at : at + FIT_VALUES].tolist(), window) for at, window in _schedules(layout)
    ]
    if not (_sound_header(block[:HEADER].tolist(), layout.room) and all(fits)):
        raise DamagedSnapshot("its counters are out of range")
    return layout, block


def _version(snapshot: bytes) -> int:
    """The version of a snapshot that is whole, and that this release can read."""
    if len(snapshot) < _BODY or not snapshot.startswith(MAGIC):
        raise DamagedSnapshot("it does not start as a snapshot does")
    view = memoryview(snapshot)
    if zlib.crc32(view[_BODY:], zlib.crc32(view[: _STAMP.size])) != _U32.unpack_from(view, _STAMP.size)[0]:
        raise DamagedSnapshot("its checksum does not match")
    version: int = _STAMP.unpack_from(view)[1]
    if version > (newest := current_version()):
        raise NewerSnapshot(f"its format is version {version}, and this release reads up to {newest}")
    if not version:
        raise DamagedSnapshot("no release has written version 0")
    return version


def _sound_header(header: list[float], room: int) -> bool:
    """Whether the cells that the engine counts, divides and indexes with are fit for it. NaN is not."""
    time = header[CLOCK:]
    return (
        0 <= header[COUNT] < 2**53
        and 0 <= header[TICK] < 2**62
        and not 0 < room < max(header[TICK], header[COUNT])
        and sum(map(abs, time)) <= 1e100
        and abs(header[HELD_TIME]) < 1e18
        and time[clock.TIMED] >= 0
        and 0 <= time[clock.MONTHS] < 2**31
        and time[clock.MONTHS].is_integer()
        and time[clock.STEP] >= (1 if time[clock.SETTLED] else 0)
    )


def _sound_schedule(state: list[float], window: int) -> bool:
    return all(0 <= cell < 2**62 for cell in state) and state[FIT_COUNT] <= window


@lru_cache(maxsize=256)
def _schedules(layout: StoredLayout) -> list[tuple[int, int]]:
    """Where each fit schedule's state starts, and its window."""
    return [
        (layout.offsets[part.name], part.cells - FIT_VALUES)
        for part in layout.parts
        if part.name.startswith(f"{FITS_PART} ") and part.cells >= FIT_VALUES
    ]


@lru_cache(maxsize=256)
def _unpack_layout(packed: bytes) -> StoredLayout:
    try:
        fields = orjson.loads(zlib.decompressobj().decompress(packed, MAX_LAYOUT_BYTES))
        parts = tuple(Part(*part) for part in fields["parts"])
        holidays = tuple((name, tuple(days)) for name, days in fields.get("holidays", ()))
        omitted = tuple((name, count) for name, count in fields.get("omitted", ()))
        size_class = fields.get("room", 0), omitted
        layout = StoredLayout(fields["season"], tuple(fields["models"]), parts, holidays, *size_class)
        names = [part.name for part in layout.parts]
        numbers = [layout.season, *(number for part in layout.parts for number in part[1:])]
        numbers += [day for _, days in holidays for day in days] + [layout.room, *dict(omitted).values()]
        sound = (
            all(isinstance(name, str) for name in (*layout.models, *names))
            and all(type(number) is int and 0 <= number < 2**31 for number in numbers)
            and 1 <= layout.season <= MAX_SEASON
            and len(set(names)) == len(names)
            and set(names).issuperset(name for name, _ in holidays + omitted)
            and layout.parts[names.index(HISTORY_PART)].cells > 0
        )
    except (zlib.error, ValueError, LookupError, TypeError):
        sound = False
    if not sound:
        raise DamagedSnapshot("its layout cannot be read")
    return layout
