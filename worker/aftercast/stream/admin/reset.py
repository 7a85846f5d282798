"""Starting a series over, through the partition's worker or, if it has none, directly."""

import secrets
import time

from aftercast.settings.schema import Settings
from aftercast.stream.admin.exporting import check_state
from aftercast.stream.connection.deployment import Deployment
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import partition_of
from aftercast.stream.connection.link import pairs
from aftercast.stream.connection.scripts import Script
from aftercast.stream.storage.records import pack_snapshot

RESET = Script("reset")

#: How long to wait for a worker, on top of the time for which a dead one keeps its lease.
PATIENCE_SECONDS = 60.0


def reset_series(deployment: Deployment, settings: Settings, series: str) -> bool:
    """Return once the series is forgotten. False if there is no such series."""
    name, partitions = series.encode(), settings.streams.partitions
    partition = partition_of(name, partitions)
    keys, request = deployment.keys(partition), b"%b %b" % (secrets.token_hex(8).encode(), name)
    deadline = time.monotonic() + settings.worker.lease + PATIENCE_SECONDS
    asked = False
    with deployment.link(partition) as link:
        while time.monotonic() < deadline:
            if not (state := pairs(link.call("HGETALL", keys.state))):
                return False
            check_state(keys, state, partitions)
            tombstone = pack_snapshot(name, int(state[b"sequence"]), b"")
            served = keys.as_served(state)
            outcome = RESET(link, served, name, request, int(asked), state[b"sequence"], tombstone)
            if outcome in (b"done", b"unknown"):
                return bool(outcome == b"done")
            asked = outcome == b"asked"
            time.sleep(0.05)
    outcome = "The request stands, and it will when it goes on" if asked else "Nothing was changed"
    raise StreamError(f"The worker that holds {keys.input!r} has not reset the series. {outcome}.")
