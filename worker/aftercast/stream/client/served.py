"""The profiles that the worker serves, which tell a producer how its rows will be read."""

from contextlib import suppress

from aftercast.engine.settings import EngineSettings
from aftercast.stream.client.servers import Servers
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.storage.stored_settings import unpack_settings


def served_profiles(servers: Servers) -> EngineSettings | None:
    """None if no worker has stored them."""
    with servers.explained():
        packed = servers.call(0, lambda keys: ("HGET", keys.state, "settings"))
    return unpack_settings(packed, servers.deployment.keys(0).state) if packed else None


def served_if_readable(servers: Servers) -> EngineSettings | None:
    """A producer need not be allowed to read them."""
    with suppress(StreamError):
        servers.find_partitions()
        return served_profiles(servers)
    return None
