"""Serving one partition under one claim: recover, then read and commit until told to stop."""

import logging
import threading
import time
import traceback
from collections.abc import Callable
from typing import NamedTuple

from aftercast.driver.driver import Driver
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import is_passing
from aftercast.stream.connection.link import Link
from aftercast.stream.worker.commit import Committer
from aftercast.stream.worker.input_reader import Delivery, InputReader, id_time
from aftercast.stream.worker.lease import Claim
from aftercast.stream.worker.outlooks.keeper import OutlookKeeper
from aftercast.stream.worker.portions import portions
from aftercast.stream.worker.recovery import recover
from aftercast.stream.worker.status import Status

log = logging.getLogger("aftercast.stream.partition")


class _Stopped(Exception):
    """Abandons a recovery or a slow fit. The entries stay in the stream for the next owner."""


class Loaded(NamedTuple):
    """What a partition has in memory."""

    committer: Committer
    engine: Driver
    outlooks: OutlookKeeper | None


class Partition(threading.Thread):
    """A thread that ends at the first fault. `changed` wakes the supervisor."""

    def __init__(
        self,
        settings: Settings,
        link: Link,
        claim: Claim,
        status: Status,
        changed: Callable[[], None],
        kept: Loaded | None = None,
    ) -> None:
        super().__init__(name=f"partition-{claim.partition}", daemon=True)
        self._settings = settings
        #: The supervisor's link to the server that granted the claim. This thread opens two of its own.
        self.link = link
        self._status = status
        self._changed = changed
        self.claim = claim
        #: From an earlier thread. After a passing fault it is for the next, to spare a recovery.
        self.kept = kept
        #: Set by the supervisor.
        self.stopping = False
        #: The rest is read by the supervisor.
        self.loaded = False
        self.working = False
        self.ended = False
        self.error: Exception | None = None
        self.damaged_snapshots = 0
        self.heartbeat = time.monotonic()
        #: The entry ID time of the oldest entry known to be unprocessed.
        self.oldest_ms = id_time(claim.waiting) if claim.waiting else None

    def run(self) -> None:
        try:
            with self.link.another() as reading, self.link.another() as writing:
                reader = InputReader(reading, self._settings, self.claim)
                self._serve(reader, self._start(reader, writing))
        except _Stopped:
            pass
        except Exception as error:
            # Its frames would keep the engine and the packed commit until the garbage collector's next round.
            traceback.clear_frames(error.__traceback__)
            self.error = error
        finally:
            if not (self.error and is_passing(self.error)):
                self.kept = None
            self._status.engines.pop(self.claim.partition, None)
            self._status.outlooks.pop(self.claim.partition, None)
            self.ended = True
            self._changed()

    def _serve(self, reader: InputReader, loaded: Loaded) -> None:
        """The main loop. In a backlog, batch n + 1 is computed while Redis commits batch n."""
        committer = loaded.committer
        while reader.ahead or not self.stopping:
            self.heartbeat = time.monotonic()
            delivery = reader.read(more=not self.stopping)
            if delivery.ids:
                self.oldest_ms = id_time(delivery.ids[0])
            if delivery.ids or delivery.lost or committer.has_chores(delivery.position):
                for portion in portions(delivery, self._settings, loaded.engine):
                    committer.send(committer.prepare(portion, self._waiting))
                    if portion.position != delivery.position:
                        self._between_portions(committer, portion)
            if not reader.ahead:
                committer.confirm()
                self.oldest_ms = None
            self.working = committer.committed or not reader.ahead

    def _start(self, reader: InputReader, link: Link) -> Loaded:
        """Go on with the engine that was kept, if Redis still stands where it does. Otherwise recover."""
        unsent = self.kept.committer.resume(link, self.claim) if self.kept else None
        if self.kept is None or unsent is None:
            self.kept = None  # Its memory is needed.
            self.kept = self._load(link)
        else:
            log.info("Serving %r again, with no need to load it", self.claim.keys.input)
        committer, engine, outlooks = self.kept
        if outlooks:
            self._status.outlooks[self.claim.partition] = outlooks.gauges
        self._status.engines[self.claim.partition] = engine
        self.loaded = True
        self._changed()
        for commit in unsent or ():
            reader.skip(commit.ids, commit.consumed)
            committer.send(commit)
        return self.kept

    def _load(self, link: Link) -> Loaded:
        found = recover(link, self._settings, self.claim, self._waiting)
        log.info(
            "Serving %r: loaded %d series and replayed %d observations",
            self.claim.keys.input,
            len(found.engine),
            found.replayed,
        )
        outlooks = None
        if self._settings.keeps_outlooks:
            outlooks = OutlookKeeper(self._settings, found.engine)
            outlooks.load(link, self.claim.keys.outlooks, self._waiting)
        self.damaged_snapshots = found.damaged_snapshots
        committer = Committer(
            link,
            self._settings,
            self.claim,
            found.engine,
            found.schedule,
            self._status,
            found.expiry,
            outlooks,
        )
        committer.warn_of_unmet_keys()
        return Loaded(committer, found.engine, outlooks)

    def _between_portions(self, committer: Committer, portion: Delivery) -> None:
        """A batch of long outlooks can take minutes, so a stop leaves the rest of it to the next owner."""
        self.oldest_ms = id_time(portion.position)
        if self.stopping:
            committer.confirm()
        self._waiting()

    def _waiting(self) -> None:
        self.heartbeat = time.monotonic()
        if self.stopping:
            raise _Stopped
