"""What the worker's Redis user must be allowed. A command denied inside a script would stop it halfway."""

import re
from collections.abc import Sequence
from importlib.resources import files

import msgpack
import redis

from aftercast.settings.schema import Settings
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import PermissionDenied, StreamError, lacking
from aftercast.stream.connection.keys import roll_key
from aftercast.stream.connection.link import Link

#: Each command that the worker runs, by its name in an ACL, with arguments that fit it. K is a key.
#: docs/security.md lists the same.
COMMANDS = {
    "del": "K",
    "eval": "script 0",
    "evalsha": "digest 0",
    "exists": "K",
    "get": "K",
    "hdel": "K field",
    "hget": "K field",
    "hgetall": "K",
    "hincrby": "K field 1",
    "hmget": "K field",
    "hscan": "K 0",
    "hset": "K field value",
    "info": "",
    "set": "K value",
    "time": "",
    "type": "K",
    "xack": "K group 0-0",
    "xadd": "K * field value",
    "xgroup|create": "K group 0",
    "xgroup|delconsumer": "K group consumer",
    "xgroup|setid": "K group 0",
    "xinfo|consumers": "K group",
    "xinfo|groups": "K",
    "xinfo|stream": "K",
    "xpending": "K group",
    "xrange": "K - +",
    "xreadgroup": "GROUP group consumer STREAMS K >",
    "xrevrange": "K + -",
    "xtrim": "K MAXLEN 1",
}

_SCRIPT = (files("aftercast.stream") / "lua" / "denied.lua").read_bytes()
_KEYS_NAMED = 5


def require(link: Link, settings: Settings, deployment: Deployment, partitions: Sequence[int]) -> None:
    """Raise `StreamError`, naming what to grant, unless the user can serve these partitions."""
    keys = [key for number in partitions for key in deployment.keys(number) if key]
    if 0 in partitions:
        keys.append(roll_key(deployment.keys(0)))
    # A script's keys must be open to both reading and writing.
    closed = [keys[index] for index in _denied(link, keys, [["eval", "script", "1", key] for key in keys])]
    if closed:
        more = f" and {len(closed) - _KEYS_NAMED} more" if len(closed) > _KEYS_NAMED else ""
        named = ", ".join(map(repr, closed[:_KEYS_NAMED])) + more
        raise StreamError(
            f"The Redis user at {link.address} may not read and write {named}. "
            "Add a ~pattern for each to its ACL."
        )
    needed = COMMANDS | ({"wait": "1 1"} if settings.worker.wait_replicas else {})
    samples = [
        [*name.split("|"), *(keys[0] if word == "K" else word for word in arguments.split())]
        for name, arguments in needed.items()
    ]
    if missing := [list(needed)[index] for index in _denied(link, keys, samples)]:
        raise StreamError(
            f"The Redis user at {link.address} may not run {', '.join(missing).upper()}, "
            f"which the worker needs. Add {' '.join(f'+{name}' for name in missing)} to its ACL."
        )
    if prefix := settings.streams.channel_prefix:
        pattern = re.sub(r"[][*?\\]", r"\\\g<0>", prefix) + "*"
        if _denied(link, keys, [["publish", prefix + series, "message"] for series in ("a", "Any series.0")]):
            raise StreamError(
                f"The Redis user at {link.address} may not publish on every channel that starts with "
                f"{prefix!r} (streams.channel_prefix). Add +publish &{pattern} to its ACL."
            )


def _denied(link: Link, keys: list[str], commands: list[list[str]]) -> list[int]:
    """Some services refuse a script without a key, so it is given the first that the user may use."""
    packed = msgpack.packb(commands)
    try:
        for key in keys:
            try:
                return list(link.call("EVAL", _SCRIPT, 1, key, packed))
            except PermissionDenied as error:
                if "key" not in str(error).rpartition("permission")[2]:
                    raise
    except redis.ResponseError as error:
        raise lacking(link.address, error) or error from None
    return list(range(len(commands)))
