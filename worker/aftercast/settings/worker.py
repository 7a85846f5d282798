"""The tables that shape the worker's use of Redis."""

from pydantic import Field

from aftercast.section import Section


class Streams(Section):
    """The `[streams]` table."""

    input: str = Field("observations", min_length=1)
    output: str = Field("forecasts", min_length=1)
    rejected: str = Field("rejected", min_length=1)
    latest: str = Field("latest", min_length=1)
    group: str = Field("aftercast", min_length=1)
    partitions: int = Field(1, ge=1, le=1024)


class Worker(Section):
    """The `[worker]` table."""

    batch_size: int = Field(1000, ge=1, le=10_000)


class Embedded(Section):
    """The `[embedded]` table: the server that runs when no URL is given."""
