"""Links that are kept open, one to each master."""

import time

from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.link import Address, Link

#: How often the sentinels are asked. A master that they have replaced goes on answering for a while.
SENTINEL_SECONDS = 1.0


class Routes:
    """For one thread. Partitions on the same server share a link."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._links: dict[Address | None, Link] = {}
        self._look_at = 0.0

    def link(self, partition: int) -> Link:
        """The link to the partition's server as of the last `follow`."""
        address = self._deployment.owner(partition)
        if address not in self._links:
            self._links[address] = self._deployment.link_to(address)
        return self._links[address]

    def follow(self) -> bool:
        """Look the masters up if that is due, and return whether anything has moved."""
        if time.monotonic() < self._look_at:
            return False
        polled = self._deployment.mode == "sentinel"
        moved = self._deployment.refresh()
        self._look_at = time.monotonic() + SENTINEL_SECONDS if polled else float("inf")
        if moved:
            self._disconnect()
        return moved

    def invalidate(self) -> None:
        """Make the next `follow` look the masters up, as is needed after a fault."""
        self._look_at = 0.0

    def close(self) -> None:
        """Disconnect, which discards any unread replies. Links open again when needed."""
        self._disconnect()
        self._deployment.close()
        self.invalidate()

    def _disconnect(self) -> None:
        for link in self._links.values():
            link.close()
