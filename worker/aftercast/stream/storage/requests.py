"""What a command asks of a partition's worker, in the field `reset` of the `state` hash, and the answer.

A request is a token, a space, and then either the name of one series to reset, or MARK and MessagePack of
the names to reset, the histories to backfill and, only if there is one, a kind of `Amendment` with its
fields. The commit that carries it out deletes it, and sets the field `answer` to the token, a space and
MessagePack of an `Answer` for each history, or of one `Amended`.
"""

import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import msgpack

from aftercast.entries.batch import Batch
from aftercast.entries.corrections import Correction, Span
from aftercast.stream.storage.records import DamagedRecord, pack_batch, unpack_batch

#: No UTF-8 has this byte, so it starts no name.
MARK = b"\xff"

#: A span to ignore or to remove, or a correction.
Amendment = tuple[Literal["ignore", "remove"], Span] | tuple[Literal["correct"], Correction]


class WorkerRequest(NamedTuple):
    reset: Sequence[str] = ()
    #: Each is one series' entries.
    backfill: Sequence[Batch] = ()
    amendment: Amendment | None = None


class Answer(NamedTuple):
    """What became of one history."""

    #: For each reason: the reason, its first message, how many rows it refused, and the first few of them.
    refusals: list[tuple[str, str, int, list[int]]]
    #: Whether the series had learned values that neither its state nor the history still held.
    forgot: bool


class Amended(NamedTuple):
    #: Why nothing was done, or "".
    refusal: str = ""
    #: For a correction, the value that it replaced. Otherwise how many past values have changed.
    number: float = 0.0
    #: How many series have no times to find their past by, and one of them.
    untimed: int = 0
    example: str = ""


def pack_request(request: WorkerRequest) -> bytes:
    token = secrets.token_hex(8).encode()
    if len(request.reset) == 1 and not request.backfill:
        return b"%b %b" % (token, request.reset[0].encode())
    histories = [
        (rows.series[0], pack_batch(replace(rows, series=[""] * len(rows)))) for rows in request.backfill
    ]
    return b"%b %b%b" % (token, MARK, msgpack.packb([request.reset, histories, *(request.amendment or ())]))


def token_of(packed: bytes) -> bytes:
    return packed[:64].partition(b" ")[0]


def unpack_request(packed: bytes) -> WorkerRequest:
    """Raises `DamagedRecord`."""
    body = packed.partition(b" ")[2]
    if not body.startswith(MARK):
        return WorkerRequest([body.decode(errors="replace")])
    try:
        reset, records, *amendment = msgpack.unpackb(body[len(MARK) :])
        if amendment:
            return WorkerRequest(amendment=_amendment(*amendment))
        histories = [(name, unpack_batch(record)) for name, record in records]
        if all(type(name) is str and name for name in (*reset, *dict(histories))):
            return WorkerRequest(
                reset, [replace(rows, series=[name] * len(rows)) for name, rows in histories if rows]
            )
    except (ValueError, TypeError, AttributeError):
        pass
    raise DamagedRecord("it is no request")


def _amendment(kind: Any, fields: Any) -> Amendment:
    name, first, second = fields
    if kind in ("ignore", "remove"):
        return kind, Span.parse(name, first.encode(), second.encode())
    if kind != "correct" or type(name) is not str:
        raise ValueError(kind)
    return kind, Correction.parse(name, repr(first).encode(), second.encode())


def pack_answers(token: bytes, answers: Sequence[Answer | Amended]) -> bytes:
    return b"%b %b" % (token, msgpack.packb(answers))


def unpack_answers(packed: bytes) -> list[Any]:
    """The fields of each."""
    return list(msgpack.unpackb(packed.partition(b" ")[2]))
