"""Starting series over, through their partition's worker or, if it has none, directly."""

import re
import time
from contextlib import suppress
from fnmatch import translate

from aftercast.settings.schema import Settings
from aftercast.stream.admin.asking import answers_to, ask, read_state
from aftercast.stream.client.servers import DEMOTED_SECONDS, RETRY_SECONDS
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import TURNED_AWAY
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.loading import read_journal
from aftercast.stream.storage.records import DamagedRecord, pack_snapshot, unpack_batch, unpack_snapshot
from aftercast.stream.storage.requests import WorkerRequest

#: The most series that one commit resets.
PAGE = 1000


def reset_series(deployment: Deployment, settings: Settings, name: str) -> list[str]:
    """Forget the series of this name or, if there is none, those that it matches as a glob. Returns them."""
    deadline = time.monotonic() + DEMOTED_SECONDS
    while True:
        try:
            return _reset(deployment, settings, name)
        except TURNED_AWAY:
            if time.monotonic() > deadline:
                raise
            time.sleep(RETRY_SECONDS)


def _reset(deployment: Deployment, settings: Settings, name: str) -> list[str]:
    partitions = settings.streams.partitions
    home = partition_of(name, partitions)
    with deployment.link(home) as link:
        keys = deployment.keys(home)
        if link.call("HEXISTS", keys.latest, name) or _with_state(link, keys, partitions, name):
            ask(link, keys, settings, WorkerRequest([name]))
            return [name]
    matches, reset = re.compile(translate(name)).match, []
    for partition in range(partitions if set(name) & set("*?[") else 0):
        with deployment.link(partition) as link:
            keys = deployment.keys(partition)
            names = [series for series in _with_state(link, keys, partitions) if matches(series)]
            for start in range(0, len(names), PAGE):
                page = names[start : start + PAGE]
                (answers_to if len(page) > 1 else ask)(link, keys, settings, WorkerRequest(page))
            reset += names
    return reset


def _with_state(link: Link, keys: Keys, partitions: int, only: str | None = None) -> list[str]:
    """The series that have state, or `only` that one. One whose entries all wait has no field in `latest`."""
    if not (state := read_state(link, keys, partitions)):
        return []
    #: The last commit that holds a row of each.
    journalled: dict[str, int] = {}
    for sequence, record in read_journal(link, keys, 1, int(state[b"sequence"])):
        with suppress(DamagedRecord):
            journalled |= dict.fromkeys(unpack_batch(record).series, sequence)

    def fields(key: str) -> set[str]:
        return {name.decode(errors="replace") for name in link.call("HKEYS", key)}

    def lives(series: str) -> bool:
        name = series.encode()
        size = link.call("HSTRLEN", keys.snapshots, name)
        if size != len(pack_snapshot(name, 0, b"")):
            return bool(size) or series in journalled
        with suppress(DamagedRecord):  # A tombstone voids the rows up to its own commit.
            tombstone = link.call("HGET", keys.snapshots, name) or b""
            return journalled.get(series, 0) > unpack_snapshot(name, tombstone)[0]
        return True

    if only is not None:
        return [only] if lives(only) else []
    shown = fields(keys.latest)
    return sorted(shown | set(filter(lives, (fields(keys.snapshots) | journalled.keys()) - shown)))
