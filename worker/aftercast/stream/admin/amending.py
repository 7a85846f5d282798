"""`ignore` and `correct` for live workers. Every failure of Redis or of a worker is a `StreamError`."""

import time
from collections.abc import Sequence
from functools import partial

from aftercast.entries.corrections import Correction, Span, not_listed, unpack_spans
from aftercast.settings.schema import Settings
from aftercast.stream.admin.asking import POLL_SECONDS, answers_to, require_worker, unknown_request
from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.requests import Amended, Amendment, WorkerRequest

#: How long a request lets the entries that were sent before it go first.
BACKLOG_SECONDS = 30.0


def ignored_spans(servers: Servers) -> list[Span]:
    """Those of any partition, in order of their starts."""
    spans = set[Span]()
    for partition in servers.partitions:
        with servers.explained():
            packed = servers.call(partition, lambda keys: ("HGET", keys.state, "ignored"))
        try:
            spans.update(unpack_spans(packed))
        except ValueError as error:
            raise StreamError(f"The ignored spans of partition {partition} are damaged: {error}") from None
    return sorted(spans, key=Span.order)


def ignore(servers: Servers, span: Span, remove: bool = False) -> Amended:
    """Add or remove a span in every partition. Raises `ValueError` if it is refused."""
    if remove and span not in ignored_spans(servers):
        raise not_listed(span)
    answers = _ask(servers, servers.partitions, ("remove" if remove else "ignore", span))
    example = next((answer.example for answer in answers if answer.untimed), "")
    return Amended("", sum(a.number for a in answers), sum(a.untimed for a in answers), example)


def correct(servers: Servers, correction: Correction) -> float:
    """Returns the value that was replaced. Raises `ValueError` if the series holds none at that time."""
    home = partition_of(correction.series, len(servers.partitions))
    return _ask(servers, [home], ("correct", correction))[0].number


def _ask(servers: Servers, partitions: Sequence[int], amendment: Amendment) -> list[Amended]:
    settings, answers = Settings.model_construct(streams=servers.settings.streams), list[Amended]()
    with servers.explained():
        for partition in partitions:
            servers.read(partition, partial(require_worker, purpose="a correction"))
    deadline = time.monotonic() + BACKLOG_SECONDS

    def in_turn(link: Link, keys: Keys) -> Amended:
        _await_backlog(link, keys, deadline)
        if not (found := answers_to(link, keys, settings, WorkerRequest(amendment=amendment))):
            raise unknown_request(keys)
        return Amended(*found[0])

    for partition in partitions:
        try:
            with servers.explained():
                answers.append(servers.read(partition, in_turn))
        except StreamError as error:
            done = f" {len(answers)} of {len(partitions)} partitions have taken it." * bool(answers)
            raise StreamError(f"{str(error).rstrip('.')}.{done} It is safe to ask again.") from None
        if answers[-1].refusal:
            raise ValueError(answers[-1].refusal)
    return answers


def _await_backlog(link: Link, keys: Keys, deadline: float) -> None:
    """A request does not queue with the entries, and would otherwise overtake the value that it is about."""
    newest = link.call("XREVRANGE", keys.input, "+", "-", "COUNT", 1)
    while newest and time.monotonic() < deadline:
        position = link.call("HGET", keys.state, "position") or b"0-0"
        if not link.call("XRANGE", keys.input, b"(" + position, newest[0][0], "COUNT", 1):
            return
        time.sleep(POLL_SECONDS)
