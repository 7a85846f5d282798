"""Serving one partition under one claim: recover, then read and commit until told to stop."""

import logging
import threading
import time
from collections.abc import Callable

from aftercast.outlook.crossing import crossing_of
from aftercast.settings.schema import Settings
from aftercast.stream.connection.link import Link
from aftercast.stream.worker.commit import Committer
from aftercast.stream.worker.input_reader import Delivery, InputReader, id_time
from aftercast.stream.worker.lease import Claim
from aftercast.stream.worker.outlooks.keeper import OutlookKeeper
from aftercast.stream.worker.recovery import recover
from aftercast.stream.worker.status import Status

log = logging.getLogger("aftercast.stream.partition")


class _Stopped(Exception):
    """Abandons a recovery or a slow fit. The entries stay in the stream for the next owner."""


class Partition(threading.Thread):
    """A thread that ends at the first fault, and discards its engine. `changed` wakes the supervisor."""

    def __init__(
        self, settings: Settings, link: Link, claim: Claim, status: Status, changed: Callable[[], None]
    ) -> None:
        super().__init__(name=f"partition-{claim.partition}", daemon=True)
        self._settings = settings
        #: The supervisor's link to the server that granted the claim. This thread opens two of its own.
        self.link = link
        self._status = status
        self._changed = changed
        self.claim = claim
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
                self._serve(InputReader(reading, self._settings, self.claim), self._load(writing))
        except _Stopped:
            pass
        except Exception as error:
            self.error = error
        finally:
            self._status.engines.pop(self.claim.partition, None)
            self._status.outlooks.pop(self.claim.partition, None)
            self.ended = True
            self._changed()

    def _serve(self, reader: InputReader, committer: Committer) -> None:
        """The main loop. In a backlog, batch n + 1 is computed while Redis commits batch n."""
        while reader.ahead or not self.stopping:
            self.heartbeat = time.monotonic()
            delivery = reader.read(more=not self.stopping)
            if delivery.ids:
                self.oldest_ms = id_time(delivery.ids[0])
            if delivery.ids or delivery.lost or committer.has_chores(delivery.position):
                for portion in committer.portions(delivery):
                    committer.send(committer.prepare(portion, self._waiting))
                    if portion.position != delivery.position:
                        self._between_portions(committer, portion)
            if not reader.ahead:
                committer.confirm()
                self.oldest_ms = None
            self.working = committer.committed or not reader.ahead

    def _load(self, link: Link) -> Committer:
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
            self._status.outlooks[self.claim.partition] = outlooks.gauges
        if self._settings.watches_limits:
            found.engine.crossing_of = crossing_of
        self._status.engines[self.claim.partition] = found.engine
        self.damaged_snapshots = found.damaged_snapshots
        self.loaded = True
        self._changed()
        return Committer(
            link,
            self._settings,
            self.claim,
            found.engine,
            found.schedule,
            self._status,
            found.expiry,
            outlooks,
        )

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
