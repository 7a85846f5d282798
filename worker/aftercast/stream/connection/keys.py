"""Key names, and which partition a series belongs to."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple, Self

from aftercast.settings.worker import Streams


def partition_of(series: str | bytes, partitions: int) -> int:
    """The CRC-32 of the name's UTF-8 bytes, modulo the partition count."""
    name = series.encode(errors="surrogateescape") if isinstance(series, str) else series
    return zlib.crc32(name) % partitions


class Keys(NamedTuple):
    """One partition's keys, in the order in which every script receives them."""

    input: str
    output: str
    rejected: str
    latest: str
    state: str
    lease: str
    journal: str
    snapshots: str
    damaged: str
    #: Empty where no profile has alerts, or an outlook: the key is then not ours, and no script gets it.
    alerts: str = ""
    outlooks: str = ""

    @classmethod
    def of(
        cls,
        streams: Streams,
        partition: int,
        monitored: bool = False,
        cluster: bool = False,
        outlooks: bool = False,
    ) -> Self:
        public = (streams.input, streams.output, streams.rejected, streams.latest)
        own = (f"aftercast:{streams.input}:{streams.group}:{name}" for name in cls._fields[len(public) : -2])
        suffix = f":{{{partition}}}" if cluster or streams.partitions > 1 else ""
        optional = (streams.alerts if monitored else "", streams.outlooks if outlooks else "")
        return cls(*(name and name + suffix for name in (*public, *own, *optional)))

    def as_served(self, state: Mapping[bytes, bytes]) -> Self:
        """These keys, with the `outlooks` key that the last worker used. The caller may have none."""
        return self._replace(outlooks=state.get(b"outlooks", b"").decode(errors="replace") or self.outlooks)


def marks_key(keys: Keys) -> str:
    """The key of the hash in which a `Feed` notes how far each source has been read."""
    prefix, _, suffix = keys.lease.rpartition("lease")
    return f"{prefix}marks{suffix}"


def roll_key(first: Keys) -> str:
    """The key of the roll, the hash of live workers. `first` is partition 0's keys, whose slot it shares."""
    prefix, _, suffix = first.lease.rpartition("lease")
    return f"{prefix}workers{suffix}"
