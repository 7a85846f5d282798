"""The worker's side of `aftercast state reset`, which leaves its request in the partition's `state` hash."""

import time

from aftercast.engine.core import Engine
from aftercast.stream.connection.link import Link
from aftercast.stream.worker.expiry import Expiry

#: How often to look for a request. Looking also keeps the server from closing an idle connection, which the
#: next commit could not tell from a lost reply.
POLL_SECONDS = 0.2


class Resets:
    """A request is a token, a space and a series' name. The commit that carries it out deletes it."""

    def __init__(self, link: Link, state_key: str, engine: Engine, expiry: Expiry | None) -> None:
        self._link, self._key = link, state_key
        self._engine, self._expiry = engine, expiry
        self._polled_at = 0.0
        #: The request last seen in Redis, and the last one carried out.
        self._seen = self._done = b""

    @property
    def requested(self) -> bool:
        return self._seen != self._done

    def poll(self) -> None:
        """Look for a request, if it is time to. The link must have no unread reply."""
        if time.perf_counter() - self._polled_at > POLL_SECONDS:
            self._seen = self._link.call("HGET", self._key, "reset") or self._done
            self._polled_at = time.perf_counter()

    def carry_out(self, ended: set[str]) -> bytes:
        """Remove the requested series, if any, and add it to `ended`. Returns the request, or b""."""
        if not self.requested:
            return b""
        self._done = self._seen
        series = self._done.partition(b" ")[2].decode(errors="replace")
        self._engine.remove(series)
        if self._expiry:
            self._expiry.seen.pop(series, None)
        ended.add(series)
        return self._done
