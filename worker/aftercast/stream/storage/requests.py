"""What a command asks of a partition's worker, in the field `reset` of the `state` hash, and the answer.

A request is a token, a space, and then either the name of one series to reset, or MARK and MessagePack of
the names to reset and the histories to backfill. The commit that carries it out deletes it, and sets the
field `answer` to the token, a space and MessagePack of an `Answer`.
"""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import msgpack

from aftercast.entries.batch import Batch
from aftercast.stream.storage.records import DamagedRecord, pack_batch, unpack_batch

#: No UTF-8 has this byte, so it starts no name.
MARK = b"\xff"


class WorkerRequest(NamedTuple):
    reset: Sequence[str] = ()
    #: Each is one series' entries.
    backfill: Sequence[Batch] = ()


class Answer(NamedTuple):
    """What became of one history."""

    #: For each reason: the reason, its first message, how many rows it refused, and the first few of them.
    refusals: list[tuple[str, str, int, list[int]]]
    #: Whether the series had learned values that neither its state nor the history still held.
    forgot: bool


def pack_request(request: WorkerRequest) -> bytes:
    token = secrets.token_hex(8).encode()
    if len(request.reset) == 1 and not request.backfill:
        return b"%b %b" % (token, request.reset[0].encode())
    histories = [
        (rows.series[0], pack_batch(replace(rows, series=[""] * len(rows)))) for rows in request.backfill
    ]
    return b"%b %b%b" % (token, MARK, msgpack.packb([request.reset, histories]))


def token_of(packed: bytes) -> bytes:
    return packed[:64].partition(b" ")[0]


def unpack_request(packed: bytes) -> WorkerRequest:
    """Raises `DamagedRecord`."""
    body = packed.partition(b" ")[2]
    if not body.startswith(MARK):
        return WorkerRequest([body.decode(errors="replace")])
    try:
        reset, records = msgpack.unpackb(body[len(MARK) :])
        histories = [(name, unpack_batch(record)) for name, record in records]
        if all(type(name) is str and name for name in (*reset, *dict(histories))):
            return WorkerRequest(
                reset, [replace(rows, series=[name] * len(rows)) for name, rows in histories if rows]
            )
    except (ValueError, TypeError):
        pass
    raise DamagedRecord("it is no request")


def pack_answers(token: bytes, answers: Sequence[Answer]) -> bytes:
    return b"%b %b" % (token, msgpack.packb(answers))


def unpack_answers(packed: bytes) -> list[Answer]:
    return [Answer(*answer) for answer in msgpack.unpackb(packed.partition(b" ")[2])]
