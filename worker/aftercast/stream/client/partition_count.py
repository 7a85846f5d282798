"""How many partitions the worker has, as its state says."""

from collections.abc import Callable
from typing import Any

from aftercast.settings.worker import Streams
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys


def served_count(streams: Streams, cluster: bool, call: Callable[..., Any]) -> tuple[int, bool] | None:
    """The count, and whether the keys have a suffix. None if no worker has left state.

    `call` runs a command on the server of partition 0. Off Cluster, a lone partition's keys have no suffix,
    so state for one partition and for several can both be there.
    """
    forms = {
        Keys.of(streams.model_copy(update={"partitions": count}), 0, cluster=cluster) for count in (1, 2)
    }
    stored = {keys: call("HGET", keys.state, "partitions") for keys in forms}
    counts = {keys: int(count) for keys, count in stored.items() if count and count.isdigit() and int(count)}
    own, given = Keys.of(streams, 0, cluster=cluster), "partitions" in streams.model_fields_set
    served = own if own in counts else None
    if other := next((keys for keys in counts if keys != own), None):
        fits = served is None and (not given or counts[other] == streams.partitions)
        served = other if fits or call("EXISTS", other.lease) > call("EXISTS", own.lease) else served
    if served is None:
        return None
    if given and (found := counts[served]) != streams.partitions:
        raise StreamError(
            f"The worker has {found} partition{'s' * (found != 1)}, not {streams.partitions}, so it "
            "would not see these streams. Leave `partitions` out, or give the worker's."
        )
    return counts[served], served.input != streams.input
