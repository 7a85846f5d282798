"""The tables that shape the worker's use of Redis."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from aftercast.entries.duration import Seconds
from aftercast.section import Section


class Streams(Section):
    """The `[streams]` table."""

    input: str = Field("observations", min_length=1)
    """The stream that observations are read from."""
    output: str = Field("forecasts", min_length=1)
    """The stream that forecasts are added to."""
    rejected: str = Field("rejected", min_length=1)
    """The stream that refused entries are added to."""
    alerts: str = Field("alerts", min_length=1)
    """The stream that hears when a series passes its tolerance, and when it comes back."""
    latest: str = Field("latest", min_length=1)
    """The hash of each series' newest output entry."""
    outlooks: str = Field("outlooks", min_length=1)
    """The hash of each series' outlook, for the profiles that set `outlook`."""
    channel_prefix: str | None = Field(None, min_length=1, max_length=256)
    """Each forecast is also published on the channel named by this and its series. Unset: none is."""
    group: str = Field("aftercast", min_length=1)
    """The consumer group on the input stream."""
    partitions: int = Field(1, ge=1, le=1024)
    """How many sets of keys the series are spread over."""
    max_length: int = Field(100_000, ge=1, le=10**12)
    """About how many entries each partition's output, rejected and alerts streams keep."""
    trim_input: bool | None = None
    """Delete input entries that every group has acknowledged. Unset: only on the embedded server."""

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        if len({self.input, self.output, self.rejected, self.alerts, self.latest}) < 5:
            raise ValueError("input, output, rejected, alerts and latest must name five different keys")
        return self


class Worker(Section):
    """The `[worker]` table."""

    batch_size: int = Field(1000, ge=1, le=10_000)
    """The most entries in one commit. A worker never waits for a batch to fill."""
    lease: Seconds = Field(10.0, ge=0.1, le=3600)
    """How long a dead worker keeps its partitions from the others."""
    wait_replicas: int = Field(0, ge=0, le=100)
    """How many replicas to wait for, up to a second, after each commit."""
    expire_after: Seconds | None = Field(None, ge=0.001)
    """A series with no accepted entry for longer than this is forgotten. Unset: series never expire."""


class Embedded(Section):
    """The `[embedded]` table: the server that runs when no URL is given."""

    directory: Path | None = None
    """Where the server keeps its data. Unset: `aftercast` in the user's data directory."""
    port: int = Field(6399, ge=0, le=65535)
    """The loopback port. If it is 0 or taken, a free one is used."""
