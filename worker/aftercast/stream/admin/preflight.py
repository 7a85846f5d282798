"""Whether a server suits the worker. Nothing here writes."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from typing import Literal, NamedTuple

import redis

from aftercast.settings.schema import Settings
from aftercast.stream.admin import permissions
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys, roll_key
from aftercast.stream.connection.link import Address, Link, pairs
from aftercast.stream.storage.records import FORMAT, FORMATS

#: The share of `maxmemory` in use from which a server counts as nearly full.
NEARLY_FULL = 0.9

_HASHES = ("latest", "state", "snapshots", "damaged", "outlooks")
_TYPES = Keys(*("hash" if n in _HASHES else "string" if n == "lease" else "stream" for n in Keys._fields))


class Finding(NamedTuple):
    """The outcome of one check. Unless it is "ok", the message ends with the fix."""

    level: Literal["ok", "warning", "error"]
    topic: str
    message: str


def inspect(settings: Settings, url: str) -> Iterator[Finding]:
    """Check every master. After an error that rules them out, a master's other checks are skipped."""
    try:
        with closing(Deployment(settings, url)) as deployment:
            deployment.refresh()
            held: dict[Address | None, list[int]] = defaultdict(list)
            for number in range(settings.streams.partitions):
                deployment.keys(number)
                held[deployment.owner(number)].append(number)
            partitions = {deployment.link_to(address).address: numbers for address, numbers in held.items()}
            masters = deployment.masters()
    except (StreamError, redis.RedisError) as error:
        yield Finding("error", "server", _explain(error))
        return
    for link in masters:
        with link:
            yield from _inspect_master(link, settings, deployment, partitions.get(link.address, []))
    if deployment.mode == "cluster":
        with masters[0] as link, suppress(redis.RedisError):
            yield _coverage(link)
    if len(partitions) < len(masters):
        message = (
            f"{len(partitions)} of {len(masters)} masters hold one. Raise streams.partitions to use more."
        )
        yield Finding("warning", "partitions", message)


def eviction(link: Link) -> Finding:
    """Whether the server may evict keys. This asks INFO, which works even where CONFIG is denied."""
    info = _info(link, "memory")
    policy, limit = info.get("maxmemory_policy"), int(info.get("maxmemory", 0))
    finding, fix = partial(Finding, topic="eviction"), "Set maxmemory-policy noeviction."
    if policy is None:
        return finding("warning", message=f"the server does not tell its policy. {fix}")
    if policy == "noeviction":
        return finding("ok", message="maxmemory-policy is noeviction")
    if policy.startswith("volatile"):
        harm = "a full server drops leases, and workers then take partitions from each other"
        return finding("warning", message=f"maxmemory-policy is {policy}: {harm}. {fix}")
    harm = f"{'a full' if limit else 'once maxmemory is set, a full'} server deletes state and unread input"
    return finding("error" if limit else "warning", message=f"maxmemory-policy is {policy}: {harm}. {fix}")


def _inspect_master(
    link: Link, settings: Settings, deployment: Deployment, partitions: Sequence[int]
) -> Iterator[Finding]:
    topic = "server"
    try:
        server = f"{link.check_server()} at {link.address} ({deployment.mode})"
        if deployment.sharded:
            server += f", with shards, so the input is {deployment.keys(0).input!r}"
        if _info(link, "replication").get("role") == "slave":
            raise StreamError(f"{server} is a replica. Give the URL of its master.")
        yield Finding("ok", topic, server)
        yield _persistence(link)
        if settings.redis:  # The embedded server's version drops a torn transaction whole.
            yield from _torn_log(link)
        yield eviction(link)
        yield _memory(link)
        if partitions:
            topic = "permissions"
            permissions.require(link, settings, deployment, partitions)
            yield Finding("ok", topic, "the user has every command and key that the worker needs")
            topic = "keys"
            _require_types(link, deployment, partitions)
            yield Finding("ok", topic, "each is absent or of the right type")
            topic = "state"
            yield _state(link, settings, deployment, partitions)
    except (StreamError, redis.RedisError) as error:
        yield Finding("error", topic, _explain(error))


def _coverage(link: Link) -> Finding:
    name = "cluster-require-full-coverage"
    if (value := _setting(link, name)) == b"no":
        return Finding(
            "ok", "coverage", f"{name} is no, so a master that is down pauses only its own partitions"
        )
    message = f"every partition pauses while any master is down. Set {name} no."
    if value is None:
        return Finding("ok", "coverage", f"CONFIG is not available. Unless it is set otherwise, {message}")
    return Finding("warning", "coverage", message)


def _setting(link: Link, name: str) -> bytes | None:
    with suppress(StreamError, redis.ResponseError):  # Managed servers deny or remove CONFIG.
        return pairs(link.call("CONFIG", "GET", name)).get(name.encode())
    return None


def _persistence(link: Link) -> Finding:
    if _info(link, "persistence").get("aof_enabled") != "1":
        message = (
            "the append-only file is off, so a restart loses all since the last dump. Set appendonly yes."
        )
        return Finding("warning", "persistence", message)
    sync = _setting(link, "appendfsync")
    if sync == b"no":
        message = (
            "appendfsync is no, so a power cut can lose many commits. Set appendfsync everysec or always."
        )
        return Finding("warning", "persistence", message)
    detail = f"appendfsync {sync.decode()}" if sync else "appendfsync unknown: CONFIG is not available"
    return Finding("ok", "persistence", f"the append-only file is on ({detail})")


def _torn_log(link: Link) -> Iterator[Finding]:
    """Check `aof-load-truncated`. Yields nothing without an append-only file, or if CONFIG is denied."""
    name = "aof-load-truncated"
    value = _setting(link, name) if _info(link, "persistence").get("aof_enabled") == "1" else None
    if value == b"no":
        yield Finding("ok", "recovery", f"{name} is no")
    elif value:
        harm = "a server that is killed while it writes may later run part of a commit"
        yield Finding("warning", "recovery", f"{name} is yes, so {harm}. Set {name} no.")


def _memory(link: Link) -> Finding:
    info = _info(link, "memory")
    used, limit = int(info.get("used_memory", 0)), int(info.get("maxmemory", 0))
    if not limit:
        return Finding("ok", "memory", f"{used / 2**20:,.1f} MiB in use, with no maxmemory")
    usage = f"{used / 2**20:,.1f} of {limit / 2**20:,.1f} MiB in use"
    if used < NEARLY_FULL * limit:
        return Finding("ok", "memory", usage)
    fix = "Raise maxmemory, lower streams.max_length, or set streams.trim_input."
    return Finding("warning", "memory", f"{usage}, and a full server refuses producers. {fix}")


def _require_types(link: Link, deployment: Deployment, partitions: Sequence[int]) -> None:
    wanted = {k: kind for n in partitions for k, kind in zip(deployment.keys(n), _TYPES, strict=True) if k}
    if 0 in partitions:
        wanted[roll_key(deployment.keys(0))] = "hash"
    link.send(*(("TYPE", key) for key in wanted))
    found = {key: link.receive().decode() for key in wanted}
    wrong = [
        f"{k!r} holds a {t}, not a {wanted[k]}" for k, t in found.items() if t not in ("none", wanted[k])
    ]
    if wrong:
        more = f"; and {len(wrong) - 3} more" if len(wrong) > 3 else ""
        raise StreamError(
            f"{'; '.join(wrong[:3])}{more}. Rename the key, or change its name under [streams]."
        )


def _state(link: Link, settings: Settings, deployment: Deployment, partitions: Sequence[int]) -> Finding:
    count, stored = settings.streams.partitions, 0
    for keys in map(deployment.keys, partitions):
        version, written_for = link.call("HMGET", keys.state, "format", "partitions")
        if version is None:
            if link.call("EXISTS", keys.journal, keys.snapshots):
                raise StreamError(
                    f"{keys.state!r} is gone, but not the state it describes. Restore it, or delete "
                    f"{keys.journal!r} and {keys.snapshots!r} to start every series again."
                )
            continue
        if version not in FORMATS:
            raise StreamError(
                f"{keys.state!r} has format {_text(version)}, and this version reads {FORMAT}. "
                "Upgrade Aftercast."
            )
        if written_for != b"%d" % count:
            raise StreamError(_other_count(keys, written_for, count))
        stored += 1
    if stored:
        return Finding(
            "ok", "state", f"format {FORMAT}, in {stored} of this server's {len(partitions)} partitions"
        )
    if not deployment.slotted:
        # One partition has keys without a suffix, so state for another count can lie under other names.
        other = Keys.of(settings.streams.model_copy(update={"partitions": 2 if count == 1 else 1}), 0)
        with suppress(StreamError, redis.ResponseError):
            if written_for := link.call("HGET", other.state, "partitions"):
                return Finding("warning", "state", _other_count(other, written_for, count))
    return Finding("ok", "state", "none is stored yet")


def _other_count(keys: Keys, written_for: bytes | None, count: int) -> str:
    return (
        f"{keys.state!r} was written for streams.partitions = {_text(written_for)}, not {count}. "
        "Set it back, or move the state with aftercast state export and import."
    )


def _text(stored: bytes | None) -> str:
    return (stored or b"?")[:20].decode(errors="replace")


def _info(link: Link, section: str) -> dict[str, str]:
    lines = link.call("INFO", section).decode(errors="replace").splitlines()
    return dict(line.split(":", 1) for line in lines if ":" in line)


def _explain(error: Exception) -> str:
    if isinstance(error, redis.ConnectionError | redis.TimeoutError):
        return f"{str(error).rstrip('.')}. Check the URL, and that the server is running."
    return str(error)
