"""The ways in which work on Redis can fail, and which of redis-py's errors mean what."""

import re

import redis
from redis.exceptions import AskError, ClusterDownError, ReadOnlyError, TryAgainError

#: Replies that mean "not here, or not now". The command did not run. `AskError` includes MOVED.
TURNED_AWAY = (AskError, ClusterDownError, ReadOnlyError, TryAgainError)

# Any other code than ERR stays at the start of an error's text.
_LACKING = re.compile(
    r"(?![A-Z]{3,} )(?i:.*(unknown (sub)?command|syntax error|wrong number of arguments"
    r"|not supported|unsupported|not allowed|compiling|unexpected (symbol|flag)"
    r"|attempt to|nonexistent global))",
    re.DOTALL,
)


def has_moved(error: BaseException) -> bool:
    """Whether the server has lost its role or its keys, so that a new connection may lead to a better one."""
    return isinstance(error, TURNED_AWAY) or str(error).startswith("UNBLOCKED")


def is_passing(error: BaseException) -> bool:
    return has_moved(error) or isinstance(error, redis.ConnectionError | redis.TimeoutError)


def is_cross_slot(error: BaseException) -> bool:
    return isinstance(error, redis.exceptions.ClusterCrossSlotError) or "CROSSSLOT" in str(error)


def lacking(address: str, error: BaseException) -> "StreamError | None":
    """If the error shows that the server cannot do something that Redis 7 can, what to tell the user."""
    text = str(error)
    if isinstance(error, redis.ResponseError) and (is_cross_slot(error) or _LACKING.match(text)):
        return StreamError(
            f"The server at {address} lacks something that Aftercast needs. It answers: {text[:300]}. "
            "Use Redis 7.0 or newer, or Valkey; docs/deploy.md lists the services that work."
        )
    return None


class StreamError(Exception):
    """A fault that trying again will not mend. The message is for people and holds no password."""


class Interrupted(Exception):
    """What is in memory may no longer match Redis, so the partition must be loaded again."""


class PermissionDenied(StreamError):
    """The Redis user may not run a command, or use a key."""
