"""How state is written down in Redis: journal records, and the header on each snapshot."""

import struct
import zlib
from collections.abc import Sequence

import msgpack
import numpy as np

from aftercast.engine.batch import Batch
from aftercast.stream.connect import StreamError

#: The version of the keys' layout and of the records here. Engine snapshots carry their own.
FORMAT = 1

_CHECKSUM = struct.Struct("<I")
_SEQUENCE = struct.Struct("<Q")
_FLOAT = np.dtype("<f8")


class DamagedRecord(Exception):
    """Stored bytes are not what was written."""


def pack_batch(batch: Batch) -> bytes:
    """A CRC-32 of the rest, a version byte, then MessagePack of the names, numbers and outside forecasts."""
    numbers = np.array([batch.value, batch.ts, batch.arrival], _FLOAT).tobytes()
    body: bytes = bytes([FORMAT]) + msgpack.packb([batch.series, numbers, list(batch.outside.items())])
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def unpack_batch(record: bytes) -> Batch:
    checksum, body = record[: _CHECKSUM.size], record[_CHECKSUM.size :]
    if not body or checksum != _CHECKSUM.pack(zlib.crc32(body)):
        raise DamagedRecord("its checksum is wrong")
    if body[0] > FORMAT:
        raise StreamError(
            f"The journal has format {body[0]}, newer than the {FORMAT} that this version reads. "
            "Upgrade Aftercast."
        )
    try:
        series, numbers, outside = msgpack.unpackb(body[1:])
        value, ts, arrival = np.frombuffer(numbers, _FLOAT).astype(np.float64).reshape(3, len(series))
        return Batch(series, value, ts, arrival, dict(outside))
    except (ValueError, TypeError) as error:
        raise DamagedRecord(f"it cannot be read: {error}") from None


def pack_snapshot(series: bytes, sequence: int, snapshot: bytes) -> bytes:
    """The series' state after commit `sequence`. With an empty `snapshot`, it has none and starts there."""
    stamp = _SEQUENCE.pack(sequence)
    checksum = zlib.crc32(stamp + _SEQUENCE.pack(len(snapshot)) + series)
    return stamp + _CHECKSUM.pack(checksum) + snapshot


def unpack_snapshot(series: bytes, stored: bytes) -> tuple[int, bytes]:
    """The sequence number and the engine's snapshot, which has a checksum of its own."""
    sequence = int.from_bytes(stored[: _SEQUENCE.size], "little")
    snapshot = stored[_SEQUENCE.size + _CHECKSUM.size :]
    if stored != pack_snapshot(series, sequence, snapshot):
        raise DamagedRecord("its header does not match it")
    return sequence, snapshot


def select(batch: Batch, rows: Sequence[int]) -> Batch:
    """The batch cut down to `rows`, which ascend."""
    if len(rows) == len(batch):
        return batch
    index = np.array(rows, np.intp)
    outside = {new: batch.outside[old] for new, old in enumerate(rows) if old in batch.outside}
    series = [batch.series[row] for row in rows]
    return Batch(series, batch.value[index], batch.ts[index], batch.arrival[index], outside)


def join(batches: Sequence[Batch]) -> Batch:
    """One or more batches, end to end."""
    series: list[str] = []
    outside: dict[int, dict[str, float]] = {}
    for batch in batches:
        outside.update((len(series) + row, sources) for row, sources in batch.outside.items())
        series += batch.series
    return Batch(
        series,
        np.concatenate([batch.value for batch in batches]),
        np.concatenate([batch.ts for batch in batches]),
        np.concatenate([batch.arrival for batch in batches]),
        outside,
    )
