"""Waiting for replicas after a commit."""

import logging

from aftercast.settings.worker import Worker
from aftercast.stream.connection.link import Link

log = logging.getLogger("aftercast.stream.replicas")

#: The longest wait for one commit. It stays far below the socket timeout.
WAIT_MS = 1000


class Replicas:
    """`link` must be the one that commits, because WAIT covers only its own connection's writes."""

    def __init__(self, link: Link, settings: Worker, stream: str) -> None:
        self.link = link
        self._wanted = settings.wait_replicas
        self._stream = stream
        self._short = False

    def wait(self) -> None:
        """Too few replicas slow the worker but do not stop it: the commit cannot be taken back."""
        if not self._wanted:
            return
        reached = self.link.call("WAIT", self._wanted, WAIT_MS)
        short = reached < self._wanted
        if short and not self._short:
            log.warning(
                "Only %d of %d replicas confirmed a commit of %r in time; going on, more slowly",
                reached,
                self._wanted,
                self._stream,
            )
        elif self._short and not short:
            log.info("Replicas confirm the commits of %r again", self._stream)
        self._short = short
