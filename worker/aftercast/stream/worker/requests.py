"""The worker's side of the requests that commands leave in the `state` hash."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from aftercast.driver.backfill import Backfilled, Backfiller
from aftercast.driver.corrections import apply_edits, edit_for, edits_for
from aftercast.driver.driver import Driver
from aftercast.entries.corrections import Edit, pack_spans
from aftercast.entries.output import Output
from aftercast.settings.schema import Settings
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.records import DamagedRecord
from aftercast.stream.storage.requests import (
    Amended,
    Amendment,
    Answer,
    WorkerRequest,
    pack_answers,
    token_of,
    unpack_request,
)
from aftercast.stream.worker.expiry import Expiry

log = logging.getLogger("aftercast.stream.requests")

#: How often to look for a request. Looking also keeps the server from closing an idle connection, which the
#: next commit could not tell from a lost reply.
POLL_SECONDS = 0.2
#: An answer lists this many of the rows that each reason refused.
EXAMPLES = 5


@dataclass(slots=True)
class Done:
    """A request that has been carried out in the engine, for the next commit to store."""

    token: bytes = b""
    answer: bytes = b""
    #: The new fields of the hash `latest`.
    latest: dict[bytes, bytes] = field(default_factory=dict)
    #: The series that have been removed, and those whose state has been replaced.
    reset: list[str] = field(default_factory=list)
    backfilled: list[str] = field(default_factory=list)
    #: For the journal.
    edits: list[tuple[str, Edit]] = field(default_factory=list)
    #: The packed spans, if they have changed.
    ignored: bytes | None = None


class Requests:
    def __init__(
        self, link: Link, state_key: str, settings: Settings, engine: Driver, expiry: Expiry | None
    ) -> None:
        self.link, self._key = link, state_key
        self._settings, self._engine, self._expiry = settings, engine, expiry
        self._polled_at = 0.0
        #: The request that waits, and the token of the last one carried out.
        self._waiting = self._done = b""

    @property
    def requested(self) -> bool:
        return bool(self._waiting)

    def poll(self) -> None:
        """Look for a request, if it is time to. The link must have no unread reply."""
        if time.perf_counter() - self._polled_at > POLL_SECONDS:
            found = self.link.call("HGET", self._key, "reset") or b""
            self._waiting = b"" if token_of(found) == self._done else found
            self._polled_at = time.perf_counter()

    def carry_out(self, waiting: Callable[[], None]) -> Done:
        packed, self._waiting = self._waiting, b""
        if not packed:
            return Done()
        done, answers = Done(token_of(packed)), list[Answer | Amended]()
        self._done = done.token
        try:
            request = unpack_request(packed)
        except DamagedRecord as error:
            log.warning("Ignoring the field `reset` of %r: %s", self._key, error)
            request = WorkerRequest()
        for series in request.reset:
            self._engine.remove(series)
            if self._expiry:
                self._expiry.seen.pop(series, None)
            done.reset.append(series)
        for history in request.backfill:
            filled = self._backfiller.backfill(history, waiting)
            answers.append(_answer(filled))
            if (series := history.series[0]) in self._engine:
                done.backfilled.append(series)
                done.latest |= self._settle(series, filled.latest)
                if self._expiry:
                    self._expiry.touch(series, 1000 * time.time())
        if request.amendment:
            answers.append(self._amend(request.amendment, done, waiting))
        done.answer = pack_answers(done.token, answers)
        return done

    @cached_property
    def _backfiller(self) -> Backfiller:
        return Backfiller(self._settings, self._engine)

    def _amend(self, amendment: Amendment, done: Done, waiting: Callable[[], None]) -> Amended:
        engine, replaced = self._engine, None
        try:
            if amendment[0] == "correct":
                edit, replaced = edit_for(engine, amendment[1])
                edits = [(amendment[1].series, edit)]
            else:
                span, before = amendment[1], engine.ignored
                after = (
                    before.adding(span, 1e6 * time.time())
                    if amendment[0] == "ignore"
                    else before.without(span)
                )
                edits = edits_for(engine, span, after) if span in (*before.spans, *after.spans) else []
                engine.ignored, done.ignored = after, pack_spans(after.spans)
        except ValueError as refusal:
            return Amended(str(refusal))
        edited = apply_edits(engine, edits, waiting)
        done.edits = edited.edits
        for series in dict(edited.edits):
            waiting()
            done.latest |= self._settle(series, edited.latest.get(series))
        number = edited.values if replaced is None else replaced
        return Amended("", number, len(edited.untimed), min(edited.untimed, default=""))

    def _settle(self, series: str, latest: Output | None) -> dict[bytes, bytes]:
        """Bring what is kept beside a series up to its new state. Returns its field of `latest`."""
        copy = self._engine.copy_of(series)
        if self._engine.keeper is not None and copy and copy.count and copy.layout.profile.outlook:
            self._engine.keeper.refresh(copy)
        return latest.latest() if latest else {}


def _answer(filled: Backfilled) -> Answer:
    rows = defaultdict[str, list[int]](list)
    for row, refusal in sorted(filled.refused.items()):
        rows[refusal.reason].append(row)
    refusals = [
        (reason, filled.refused[found[0]].message, len(found), found[:EXAMPLES])
        for reason, found in rows.items()
    ]
    return Answer(refusals, filled.forgot)
