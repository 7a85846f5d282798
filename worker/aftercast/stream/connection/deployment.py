"""Which server holds which partition: on one server, behind Sentinel, or on Cluster."""

from typing import TYPE_CHECKING, Literal

import redis
from redis.crc import key_slot

from aftercast.settings.client import ClientSettings
from aftercast.stream.connection.errors import PermissionDenied, StreamError, is_cross_slot
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import LOOKUP_SECONDS, Address, Link, pairs
from aftercast.stream.connection.sentinel import SCHEMES, Sentinels

if TYPE_CHECKING:
    from aftercast.settings.schema import Settings

Mode = Literal["standalone", "sentinel", "cluster"]


class Deployment:
    """The servers behind a URL, for one thread. Nothing connects until it is needed.

    A server that cannot be reached raises `redis.RedisError`; one that can never be used, `StreamError`.
    """

    def __init__(self, settings: "Settings | ClientSettings", url: str) -> None:
        self._settings = settings
        self._sentinels = Sentinels(url) if url.startswith(SCHEMES) else None
        self._url = self._sentinels.master_url if self._sentinels else url
        seed = Link(self._url)
        #: What the URL names, without credentials.
        self.address = self._sentinels.address if self._sentinels else seed.address
        self._mode: Mode | None = "sentinel" if self._sentinels else None
        #: Whether a proxy spreads the keys over shards. None until that is known.
        self.sharded: bool | None = None
        #: The names that a certificate may have in place of an announced address: the URL's, and each node's.
        self._hosts = self._sentinels.hosts if self._sentinels else [seed.host]
        self._node_names: dict[Address | None, str] = {}
        self._keys: dict[int, Keys] = {}
        #: (first slot, last slot, master). Here and below, an address of None is the URL's own.
        self._ranges: list[tuple[int, int, Address | None]] = []
        #: The Cluster nodes to ask for the slot map, the likeliest to answer first.
        self._nodes: list[Address | None] = [None]

    @property
    def mode(self) -> Mode:
        if self._mode is None:
            with Link(self._url) as link:
                mode = link.server_mode()
            if mode == "sentinel":
                raise StreamError(
                    f"Redis at {self.address} is a sentinel. Use redis+sentinel://{self.address}/SERVICE."
                )
            self._mode = "cluster" if mode == "cluster" else "standalone"
        return self._mode

    @property
    def known_mode(self) -> Mode | None:
        """The mode, if it can be told without asking a server."""
        return self._mode

    @property
    def slotted(self) -> bool:
        """Whether a script's keys must share a slot, so that even a lone partition's have a suffix."""
        if self.mode == "standalone" and self.sharded is None and self._settings.streams.partitions == 1:
            self.sharded = self.has_shards()
        return self.mode == "cluster" or bool(self.sharded)

    def has_shards(self) -> bool:
        """A proxy calls itself standalone, so only a script on a lone partition's keys can tell."""
        keys = [key for key in Keys.of(self._settings.streams.model_copy(update={"partitions": 1}), 0) if key]
        try:
            with Link(self._url) as link:
                link.call("EVAL", "return 0", len(keys), *keys)
        except (redis.ResponseError, PermissionDenied) as error:
            return is_cross_slot(error)
        return False

    def use(self, settings: "Settings | ClientSettings", sharded: bool) -> None:
        """From now on, take the keys' names from these settings."""
        self._settings, self.sharded, self._keys = settings, sharded, {}

    def keys(self, partition: int) -> Keys:
        if partition not in self._keys:
            settings, cluster = self._settings, self.slotted
            keys = Keys.of(settings.streams, partition, settings.monitored, cluster, settings.keeps_outlooks)
            if cluster and {_slot(key) for key in keys if key} != {_slot(str(partition))}:
                raise StreamError(
                    "On Redis Cluster or shards, the names under [streams] cannot contain braces."
                )
            self._keys[partition] = keys
        return self._keys[partition]

    def link(self, partition: int) -> Link:
        """A new link to the server that holds the partition now."""
        self.refresh()
        self.close()
        return self.link_to(self.owner(partition))

    def masters(self) -> list[Link]:
        """A new link to each master."""
        self.refresh()
        self.close()
        return [self.link_to(address) for address in dict.fromkeys(owner for *_, owner in self._ranges)]

    def link_to(self, address: Address | None) -> Link:
        return self._link(address, None)

    def _link(self, address: Address | None, timeout: float | None) -> Link:
        return Link(
            self._url, address, timeout, [*filter(None, [self._node_names.get(address)]), *self._hosts]
        )

    def owner(self, partition: int) -> Address | None:
        """The partition's server as of the last `refresh`."""
        slot = _slot(str(partition))
        for first, last, address in self._ranges:
            if first <= slot <= last:
                return address
        raise redis.ConnectionError(f"no node serves slot {slot}, which holds partition {partition}")

    def refresh(self) -> bool:
        """Look the masters up again, and return whether anything has moved."""
        before = self._ranges
        if self.mode == "cluster":
            self._ranges = self._slot_map()
        else:
            self._ranges = [(0, 16383, self._sentinels.master() if self._sentinels else None)]
        return self._ranges != before

    def close(self) -> None:
        """Drop the connections that `refresh` keeps. They open again when needed."""
        if self._sentinels:
            self._sentinels.close()

    def _slot_map(self) -> list[tuple[int, int, Address | None]]:
        """Nodes are asked in turn, so that one with a stale map cannot mislead us for long."""
        failure: Exception = redis.ConnectionError("the cluster has no slots assigned")
        for node in list(self._nodes):
            self._nodes.append(self._nodes.pop(0))
            try:
                with self._link(node, LOOKUP_SECONDS) as link:
                    rows = link.call("CLUSTER", "SLOTS")
            except redis.RedisError as error:
                failure = error
                continue
            if not rows:
                continue
            # A node that does not know its own address leaves it empty.
            ranges = [
                (first, last, [((host or b"").decode() or link.host, port) for host, port, *_ in nodes])
                for first, last, *nodes in sorted(rows, key=lambda row: row[0])
            ]
            self._node_names = {
                ((host or b"").decode() or link.host, port): pairs(more[1]).get(b"hostname", b"").decode()
                for _, _, *nodes in rows
                for host, port, *more in nodes
                if more[1:]
            }
            # The URL's own host is kept: its name may lead to a live node when every address has changed.
            live = dict.fromkeys([*(address for *_, nodes in ranges for address in nodes), None])
            self._nodes = [n for n in dict.fromkeys([*self._nodes, *live]) if n in live]
            return [(first, last, nodes[0]) for first, last, nodes in ranges]
        raise failure


def _slot(key: str) -> int:
    return key_slot(key.encode(errors="surrogateescape"))
