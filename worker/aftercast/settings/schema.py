"""The whole of the settings."""

from typing import Literal

from pydantic import Field, SecretStr

from aftercast.engine.entries import EntrySettings
from aftercast.engine.profile import EngineSettings
from aftercast.section import Section
from aftercast.settings.worker import Embedded, Streams, Worker


class Metrics(Section):
    """The `[metrics]` table."""

    max_series: int = Field(100, ge=0, le=10_000)
    """How many series get metrics of their own."""


class Settings(EngineSettings):
    """Every setting. The engine's own keys are inherited."""

    redis: SecretStr | None = None
    http: str = "127.0.0.1:9464"
    log_format: Literal["plain", "json"] = "plain"
    streams: Streams = Streams()
    worker: Worker = Worker()
    embedded: Embedded = Embedded()
    entries: EntrySettings = EntrySettings()
    metrics: Metrics = Metrics()
