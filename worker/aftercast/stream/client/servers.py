"""What producers and readers share: finding the servers, and waiting out a failover."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import urlsplit

import redis

from aftercast.settings.client import ClientSettings
from aftercast.stream.client.partition_count import served_count
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.embedded import data_directory, running_url
from aftercast.stream.connection.errors import PermissionDenied, StreamError, has_moved, is_passing
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Argument, Link
from aftercast.stream.connection.routes import Routes

if TYPE_CHECKING:
    from aftercast.settings.schema import Settings

#: On Sentinel and Cluster, how long to wait for a failover or a migration to end, and how often to look.
PATIENCE_SECONDS = 60.0
RETRY_SECONDS = 0.1
#: How long to wait for a lone address to lead to a master again.
DEMOTED_SECONDS = 15.0
#: How often the worker's partition count is read again.
RECOUNT_SECONDS = 10.0

T = TypeVar("T")
Command = tuple[Argument, ...]
#: A partition, and a command for its server.
Routed = tuple[int, Command]


class Servers:
    """A link to each master, for one thread. Nothing connects until it is needed."""

    def __init__(self, settings: "Settings | ClientSettings") -> None:
        directory = data_directory(settings.embedded)
        url = settings.redis.get_secret_value() if settings.redis else running_url(directory)
        if url is None:
            raise StreamError("No embedded server is running. Start `aftercast run`, or give --redis URL.")
        #: With the worker's partition count, once that has been found.
        self.settings, self._streams = settings, settings.streams
        self.deployment = Deployment(settings, url)
        self.deployment.sharded = False  # Assumed until `find_partitions` has checked.
        self.routes = Routes(self.deployment)
        self._count_at = 0.0
        self._is_default_user = urlsplit(url).username in (None, "", "default")

    @property
    def partitions(self) -> range:
        return range(self.settings.streams.partitions)

    def find_partitions(self) -> bool:
        """Take up the worker's partition count if a look is due, and return whether it has changed.

        Raises `StreamError` if the settings name another. If Redis denies the read, the settings stand.
        """
        if time.monotonic() < self._count_at:
            return False
        with self.explained():
            try:
                cluster = self.deployment.mode == "cluster"
                found = served_count(self._streams, cluster, lambda *command: self.call(0, lambda _: command))
            except PermissionDenied:
                self._count_at = float("inf")
                return False
            # A named user may not run scripts, and Redis would log the refusal.
            lone = (
                found is None
                and self._is_default_user
                and len(self.partitions) == 1
                and self.deployment.mode == "standalone"
            )
            sharded = self.deployment.sharded or (
                lone and not self._count_at and self.deployment.has_shards()
            )
        self._count_at = time.monotonic() + (RECOUNT_SECONDS if found else RETRY_SECONDS)
        count, sharded = (
            (found[0], found == (1, True) and not cluster) if found else (len(self.partitions), sharded)
        )
        if (count, sharded) == (len(self.partitions), self.deployment.sharded):
            return False
        streams = self._streams.model_copy(update={"partitions": count})
        self.settings = self.settings.model_copy(update={"streams": streams})
        self.deployment.use(self.settings, sharded)
        return True

    def another(self) -> "Servers":
        """A copy with its own connections, which uses the same keys."""
        other = Servers(self.settings)
        other.deployment.sharded = self.deployment.sharded
        return other

    def call(self, partition: int, command: Callable[[Keys], Command]) -> Any:
        """Run a command that is safe to repeat, through a failover if need be."""
        return self.read(partition, lambda link, keys: link.call(*command(keys)))

    def read(self, partition: int, reader: Callable[[Link, Keys], T]) -> T:
        """Like `call`, for a function that runs several commands."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                self.routes.follow()
                return reader(self.routes.link(partition), self.deployment.keys(partition))
            except redis.RedisError as error:
                self.wait_or_raise(error, deadline)

    def by_link(self, commands: Iterable[Routed]) -> dict[Link, list[Routed]]:
        links = cache(self.routes.link)
        grouped = defaultdict(list)
        for routed in commands:
            grouped[links(routed[0])].append(routed)
        return grouped

    def wait_or_raise(self, error: redis.RedisError, deadline: float) -> None:
        """Pause before another try, or raise the error if no failover or migration can explain it."""
        lasting = isinstance(error, redis.ResponseError) and not is_passing(error)
        # With no mode, the URL's own server has never answered.
        if self.deployment.known_mode in (None, "standalone"):
            lasting, deadline = not has_moved(error), deadline - PATIENCE_SECONDS + DEMOTED_SECONDS
        if lasting or time.monotonic() > deadline:
            raise error
        self.routes.close()
        time.sleep(RETRY_SECONDS)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn a Redis error into a `StreamError`. Any failure disconnects, so no reply is left unread."""
        try:
            yield
        except BaseException as error:
            self.routes.close()
            if isinstance(error, redis.RedisError):
                raise StreamError(f"Cannot use Redis at {self.deployment.address}: {error}") from None
            raise
