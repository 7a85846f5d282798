"""Owning a partition. The lease says who should work on it; the fence says who may commit."""

from dataclasses import dataclass

from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.keys import Keys
from aftercast.stream.connection.link import Link
from aftercast.stream.connection.scripts import CLAIM, RENEW
from aftercast.stream.storage.records import FORMAT
from aftercast.stream.storage.stored_settings import storable_settings


@dataclass(frozen=True, slots=True)
class Claim:
    """A worker's ownership of a partition, and the partition's last commit when that began."""

    partition: int
    keys: Keys
    owner: str
    fence: int
    #: The last commit's number, and the first journal record that recovery needs.
    sequence: int
    oldest: int
    #: The ID of the last committed entry, and how many entries the input had up to it (-1 if unknown).
    position: bytes
    consumed: int
    #: The ID of the first entry still to be processed, or b"".
    waiting: bytes
    #: Who made the claim before this one.
    last_owner: str = ""

    def follows(self, earlier: "Claim") -> bool:
        """Whether nobody else has held the partition between the two."""
        return (self.last_owner, self.fence) == (earlier.owner, earlier.fence + 1)

    @property
    def consumer(self) -> str:
        """Our name in the group. It includes the fence, so that each claim is a different consumer."""
        return f"{self.owner}:{self.fence}"


def claim(
    link: Link,
    settings: Settings,
    partition: int,
    owner: str,
    keys: Keys | None = None,
    stored_settings: bytes | None = None,
) -> Claim | None:
    """Take the partition under a new fence, unless another worker holds its lease.

    `keys` are needed on Cluster, where even a lone partition has a suffix. `stored_settings` saves packing
    them again for each attempt.
    """
    streams = settings.streams
    keys = keys or Keys.of(streams, partition, settings.monitored, outlooks=settings.keeps_outlooks)
    lease_ms = round(settings.worker.lease * 1000)
    if stored_settings is None:
        stored_settings = storable_settings(settings)
    outcome, *details = CLAIM(
        link, keys, owner, lease_ms, streams.group, FORMAT, streams.partitions, stored_settings
    )
    if outcome == b"held":
        return None
    if outcome == b"fatal":
        raise StreamError(details[0].decode(errors="replace"))
    fence, sequence, oldest, position, consumed, waiting, last_owner = details
    last_commit = (int(sequence), int(oldest), position, int(consumed))
    return Claim(partition, keys, owner, fence, *last_commit, waiting, last_owner.decode(errors="replace"))


def renew(link: Link, held: Claim, seconds: float) -> bool:
    """Extend the lease. False means that the partition is no longer ours."""
    return bool(RENEW(link, held.keys, held.owner, held.fence, round(seconds * 1000)))


def release(link: Link, keys: Keys, owner: str) -> None:
    """Give the lease up, if it is ours."""
    RENEW(link, keys, owner, "", 0)
