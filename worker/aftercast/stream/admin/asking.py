"""Having a partition's worker carry out a request, and waiting until it has."""

import time
from typing import Any

from aftercast.settings.schema import Settings
from aftercast.stream.admin.exporting import check_state
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link
from aftercast.stream.connection.scripts import Script
from aftercast.stream.storage.records import pack_snapshot
from aftercast.stream.storage.requests import WorkerRequest, pack_request, token_of, unpack_answers

ASK = Script("ask")

#: How long to wait for a worker, on top of the time for which a dead one keeps its lease.
PATIENCE_SECONDS = 60.0
POLL_SECONDS = 0.05
ATTEMPTS = 3
#: How long a partition may have no worker, as during a handover.
VACANT_SECONDS = 5.0

_FIELDS = (b"format", b"partitions", b"sequence", b"outlooks")


def read_state(link: Link, keys: Keys, partitions: int) -> dict[bytes, bytes]:
    """The small fields of a `state` hash that this version can read; none if no worker has ever served it."""
    found = zip(_FIELDS, link.call("HMGET", keys.state, *_FIELDS), strict=True)
    if state := {name: value for name, value in found if value is not None}:
        check_state(keys, state, partitions)
    return state


def ask(link: Link, keys: Keys, settings: Settings, request: WorkerRequest) -> list[Any] | None:
    """Return once the request has been carried out: with its answers, or None if those are not to be had.

    Another request's answer may have taken their place, or the worker may be of a release that gives none.
    """
    packed = pack_request(request)
    token, asked = token_of(packed), False
    deadline = time.monotonic() + settings.worker.lease + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        if not (state := read_state(link, keys, settings.streams.partitions)):
            raise StreamError(f"No worker has served {keys.input!r} yet. Start `aftercast run`.")
        names = map(str.encode, request.reset)
        tombstones = [
            word for name in names for word in (name, pack_snapshot(name, int(state[b"sequence"]), b""))
        ]
        sent = token if asked else packed
        outcome = ASK(link, keys.as_served(state), sent, int(asked), state[b"sequence"], *tombstones)
        if outcome == b"done":
            return []
        if outcome == b"gone":
            answer = link.call("HGET", keys.state, "answer") or b""
            return unpack_answers(answer) if token_of(answer) == token else None
        asked = outcome == b"asked"
        if request.amendment and link.call("EXISTS", keys.lease):  # A glob can give its worker much to learn.
            deadline = max(deadline, time.monotonic() + PATIENCE_SECONDS)
        time.sleep(POLL_SECONDS)
    outcome = "The request stands, and a worker will carry it out" if asked else "It was not asked"
    raise StreamError(f"No worker on {keys.input!r} has answered. {outcome}.")


def answers_to(link: Link, keys: Keys, settings: Settings, request: WorkerRequest) -> list[Any]:
    """`ask` for a request that is safe to repeat, which it does if the answers were missed."""
    for _ in range(ATTEMPTS):
        if (answers := ask(link, keys, settings, request)) is not None:
            return answers
    raise unknown_request(keys)


def unknown_request(keys: Keys) -> StreamError:
    return StreamError(f"The worker on {keys.input!r} does not know this request. Upgrade it.")


def require_worker(link: Link, keys: Keys, purpose: str) -> None:
    deadline = time.monotonic() + VACANT_SECONDS
    while not link.call("EXISTS", keys.lease):
        if time.monotonic() > deadline:
            raise StreamError(
                f"No worker is serving {keys.input!r}, and {purpose} needs one. Start `aftercast run`."
            )
        time.sleep(POLL_SECONDS)
