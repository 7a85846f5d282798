"""How many partitions the worker has, as its state says."""

from collections.abc import Callable
from typing import Any

from aftercast.settings.worker import Streams
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys


def served_count(streams: Streams, cluster: bool, call: Callable[..., Any]) -> int | None:
    """None if no worker has left state. `call` runs a command on the server of partition 0.

    Off Cluster, the keys of one partition have no suffix, so state for one and for several can both be there.
    """
    forms = {
        Keys.of(streams.model_copy(update={"partitions": count}), 0, cluster=cluster) for count in (1, 2)
    }
    stored = {keys: call("HGET", keys.state, "partitions") for keys in forms}
    counts = {keys: int(count) for keys, count in stored.items() if count and count.isdigit() and int(count)}
    own, given = Keys.of(streams, 0, cluster=cluster), "partitions" in streams.model_fields_set
    found = counts.get(own)
    if other := next((keys for keys in counts if keys != own), None):
        unclaimed = found is None and not given
        found = (
            counts[other] if unclaimed or call("EXISTS", other.lease) > call("EXISTS", own.lease) else found
        )
    if given and found not in (None, streams.partitions):
        raise StreamError(
            f"The worker has {found} partition{'s' * (found != 1)}, not {streams.partitions}, so it "
            "would not see these streams. Leave `partitions` out, or give the worker's."
        )
    return found
