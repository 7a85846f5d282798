"""An engine's state as an export file, the form that `aftercast state export` writes."""

import json
from collections.abc import Iterator
from typing import IO, Any

from pydantic import BaseModel, Field

from aftercast.api.frames.tables import FrameTables
from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.snapshot import DamagedSnapshot
from aftercast.entries.corrections import pack_spans
from aftercast.entries.parser import EntrySettings
from aftercast.settings.schema import Settings
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.link import pairs
from aftercast.stream.storage import export_file
from aftercast.stream.storage.export_file import Frame
from aftercast.stream.storage.records import DamagedRecord, pack_snapshot, unpack_batch
from aftercast.stream.storage.replay import Replay
from aftercast.stream.storage.stored_settings import pack_settings, unpack_settings

_SETTINGS_FRAMES = ("settings", "forecaster")


class Extras(BaseModel):
    """What a `Forecaster` keeps beside its profiles and series. A worker has no use for it."""

    entries: EntrySettings = EntrySettings()
    max_series: int = Field(Settings.model_fields["max_series"].default, ge=1)
    tables: FrameTables = {}
    #: The fields of each alert that has not been read.
    alerts: list[list[str]] = []

    def under(self, settings: Settings) -> Settings:
        """The settings, with these values for the keys that they do not set."""
        entries = self.entries.model_copy(update=settings.entries.model_dump(exclude_unset=True))
        limit = settings.max_series if "max_series" in settings.model_fields_set else self.max_series
        return settings.model_copy(update={"entries": entries, "max_series": limit})


def export_of(engine: Driver, settings: Settings, **kept: Any) -> tuple[Iterator[Frame], int]:
    """The file's frames, and the version that they need. `kept` are the `Extras` that are not settings."""
    given = Extras(entries=settings.entries, max_series=settings.max_series, **kept)
    extras = given.model_dump(exclude_defaults=True)

    def frames() -> Iterator[Frame]:
        yield ["partitions", 1]
        yield ["settings", pack_settings(settings)]
        if extras:
            yield ["forecaster", json.dumps(extras).encode()]
        if engine.ignored:
            yield ["ignored", pack_spans(engine.ignored.spans)]
        for series in engine.names():
            name = series.encode()
            yield ["snapshots", [name, pack_snapshot(name, 0, engine.snapshot(series))]]
        yield ["position", b"", 0, False]
        yield ["end"]

    earliest = export_file.FORECASTER_VERSION if extras else export_file.PLAIN_VERSION
    return frames(), export_file.VERSION if engine.ignored else earliest


def settings_in(file: IO[bytes], label: str) -> tuple[EngineSettings | None, Extras]:
    """Also checks that the file is whole. Raises `ValueError`."""
    try:
        stored = {kind: items[0] for kind, *items in export_file.read(file) if kind in _SETTINGS_FRAMES}
        profiles = unpack_settings(stored["settings"], label) if stored.get("settings") else None
        return profiles, Extras.model_validate(json.loads(stored.get("forecaster", b"{}")))
    except (StreamError, ValueError) as error:
        raise ValueError(f"cannot load {label}: {error}") from None


def fill(engine: Driver, file: IO[bytes], label: str) -> None:
    """A worker's export has journal rows too, which are replayed where they are newer than a snapshot."""
    try:
        # The file cannot be read at two places at once, so its records are held, still packed.
        records = [items for kind, *items in export_file.read(file) if kind == "rows"]
        replay = Replay(engine, ((commit, unpack_batch(record)) for commit, record in records))
        for kind, *items in export_file.read(file):
            if kind == "ignored":
                engine.ignored = engine.ignored.only([*engine.ignored.spans, *export_file.spans_in(items[0])])
            for name, stored in pairs(items[0]).items() if kind == "snapshots" else ():
                replay.restore(name.decode(errors="replace"), name, stored)
        replay.finish()
    except (StreamError, DamagedRecord, DamagedSnapshot, LookupError) as error:
        raise ValueError(f"cannot load {label}: {error}") from None
