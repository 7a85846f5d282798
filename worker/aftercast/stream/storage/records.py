"""How state is written down in Redis: journal records, and the header on each snapshot."""

import struct
import zlib

import msgpack
import numpy as np

from aftercast.entries.batch import FORECAST, MAX_VALUE, TARGET, Batch
from aftercast.stream.connection.errors import StreamError

#: The version of the keys. Journal records and engine snapshots carry their own.
FORMAT = 1
#: Their version while the `state` hash has ignored spans, which an earlier release would overlook.
#: The scripts know it too.
FORMAT_WITH_SPANS = 101
FORMATS = (b"%d" % FORMAT, b"%d" % FORMAT_WITH_SPANS)
#: A journal record has the earliest version that can hold it. Before the third, all that a row can know is
#: outside forecasts, which are named without their prefix. The third also has `entries/corrections.py`'s.
PLAIN_RECORD, RECORD_WITH_ALERT_STATES, RECORD_WITH_FIELDS = 1, 2, 3

_CHECKSUM = struct.Struct("<I")
_STAMP = struct.Struct("<Qd")
_HEADER = _STAMP.size + _CHECKSUM.size
_PARKED = b"ROWS"
_FLOAT = np.dtype("<f8")
#: Bounds on a value, on a time in microseconds (the year 10000), and on an entry ID's milliseconds.
_LARGEST = np.array([[MAX_VALUE], [2.54e17], [2.0**64]])


class DamagedRecord(Exception):
    """Stored bytes are not what was written."""


def pack_batch(batch: Batch) -> bytes:
    """A CRC-32 of the rest, a version byte, then MessagePack of the batch's fields."""
    numbers = np.array([batch.value, batch.ts, batch.arrival], _FLOAT).tobytes()
    known, version = batch.known, RECORD_WITH_FIELDS
    if all(name.startswith(FORECAST) for own in known.values() for name in own):
        known = {
            row: {name.removeprefix(FORECAST): x for name, x in own.items()} for row, own in known.items()
        }
        version = RECORD_WITH_ALERT_STATES if batch.alert_states else PLAIN_RECORD
    fields = [batch.series, numbers, list(known.items()), *([batch.alert_states] * (version > PLAIN_RECORD))]
    body: bytes = bytes([version]) + msgpack.packb(fields)
    return _CHECKSUM.pack(zlib.crc32(body)) + body


def unpack_batch(record: bytes) -> Batch:
    checksum, body = record[: _CHECKSUM.size], record[_CHECKSUM.size :]
    if not body or checksum != _CHECKSUM.pack(zlib.crc32(body)):
        raise DamagedRecord("its checksum is wrong")
    if body[0] > RECORD_WITH_FIELDS:
        raise StreamError(
            f"The journal has format {body[0]}, newer than the {RECORD_WITH_FIELDS} that this version "
            "reads. Upgrade Aftercast."
        )
    try:
        series, numbers, known, *states = msgpack.unpackb(body[1:])
        columns = np.frombuffer(numbers, _FLOAT).astype(np.float64).reshape(3, len(series))
        batch = Batch(series, columns[0], columns[1], columns[2], dict(known), *states)
    except (ValueError, TypeError) as error:
        raise DamagedRecord(f"it cannot be read: {error}") from None
    if (np.abs(columns) > _LARGEST).any() or not _well_formed(batch):
        raise DamagedRecord("it holds what no entry can")
    if body[0] < RECORD_WITH_FIELDS:
        batch.known = {
            row: {FORECAST + name: x for name, x in own.items()} for row, own in batch.known.items()
        }
    return batch


def _well_formed(batch: Batch) -> bool:
    return (
        type(batch.series) is list
        and set(map(type, batch.series)) <= {str}
        and all(
            type(row) is int
            and 0 <= row < len(batch)
            and type(known) is dict
            and all(
                type(name) is str and type(x) is float and abs(x) <= MAX_VALUE for name, x in known.items()
            )
            and (TARGET not in known or (abs(known[TARGET]) <= _LARGEST[1] and np.isnan(batch.value[row])))
            for row, known in batch.known.items()
        )
        and type(batch.alert_states) is dict
        and all(
            type(state) is dict and set(map(type, state.values())) <= {bytes}
            for state in batch.alert_states.values()
        )
    )


def pack_snapshot(series: bytes, sequence: int, snapshot: bytes, seen: float = 0.0) -> bytes:
    """A snapshot as Redis holds it: the state after commit `sequence`, with a header.

    `seen` is a time, in epoch milliseconds, by which the series' last entry had arrived. Expiry uses it.

    With an empty `snapshot` this is a tombstone: the series' rows up to that commit are void.
    """
    stamp = _STAMP.pack(sequence, seen)
    return stamp + _checksum(stamp, series, len(snapshot)) + snapshot


def unpack_snapshot(series: bytes, stored: bytes) -> tuple[int, bytes]:
    """The sequence number and the engine's snapshot, which has a checksum of its own."""
    stamp, snapshot = stored[: _STAMP.size], stored[_HEADER:]
    if stored[_STAMP.size : _HEADER] != _checksum(stamp, series, len(snapshot)):
        raise DamagedRecord("its header does not match it")
    return _STAMP.unpack(stamp)[0], snapshot


def last_seen(stored: bytes) -> float:
    """The `seen` of a stored snapshot that `unpack_snapshot` accepts."""
    return float(_STAMP.unpack_from(stored)[1])


def park(snapshot: bytes, batch: Batch) -> bytes:
    """A series' snapshot, or none, joined with its journal rows, to be stored in the snapshot's place.

    That keeps the rows of a series that no profile matches for now, although the journal is trimmed.
    """
    record = pack_batch(batch)
    return _PARKED + len(record).to_bytes(8, "little") + record + snapshot


def unpark(parked: bytes) -> tuple[bytes, list[Batch]]:
    """The engine's snapshot, and any rows that were parked with it, oldest first."""
    batches: list[Batch] = []
    while parked.startswith(_PARKED):
        start = len(_PARKED) + 8
        end = start + int.from_bytes(parked[len(_PARKED) : start], "little")
        batches.insert(0, unpack_batch(parked[start:end]))
        parked = parked[end:]
    return parked, batches


def _checksum(stamp: bytes, series: bytes, length: int) -> bytes:
    return _CHECKSUM.pack(zlib.crc32(stamp + length.to_bytes(8, "little") + series))
