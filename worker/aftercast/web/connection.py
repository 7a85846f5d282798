"""The HTTP side's own connections to Redis, so that it never holds up the worker's."""

from collections.abc import Iterator
from contextlib import contextmanager

import redis

from aftercast.settings.schema import Settings
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.routes import Routes


@contextmanager
def connected(settings: Settings, url: str | None) -> Iterator[tuple[Deployment, Routes]]:
    """Every failure is a `StreamError`."""
    if url is None:
        raise StreamError("The worker has no Redis to read from.")
    deployment = Deployment(settings, url)
    routes = Routes(deployment)
    try:
        routes.follow()
        yield deployment, routes
    except redis.RedisError as error:
        raise StreamError(f"Cannot read from Redis: {error}") from None
    finally:
        routes.close()
        deployment.close()
