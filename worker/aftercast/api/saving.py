"""An engine's state as an export file, the form that `aftercast state export` writes."""

from collections.abc import Iterator
from typing import IO

from aftercast.engine.core import Engine
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.snapshot import DamagedSnapshot
from aftercast.entries.batch import select
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.connection.link import pairs
from aftercast.stream.storage import export_file
from aftercast.stream.storage.export_file import Frame
from aftercast.stream.storage.loading import restore_series
from aftercast.stream.storage.records import DamagedRecord, pack_snapshot, unpack_batch
from aftercast.stream.storage.stored_settings import pack_settings, unpack_settings


def frames_of(engine: Engine, settings: EngineSettings) -> Iterator[Frame]:
    yield ["partitions", 1]
    yield ["settings", pack_settings(settings)]
    for series in engine.names():
        name = series.encode()
        yield ["snapshots", [name, pack_snapshot(name, 0, engine.snapshot(series))]]
    yield ["position", b"", 0, False]
    yield ["end"]


def settings_in(file: IO[bytes], label: str) -> EngineSettings | None:
    """Also checks that the file is whole. Raises `ValueError`."""
    try:
        stored = [items[0] for kind, *items in export_file.read(file) if kind == "settings"]
        return unpack_settings(stored[-1], label) if stored and stored[-1] else None
    except StreamError as error:
        raise ValueError(f"cannot load {label}: {error}") from None


def fill(engine: Engine, file: IO[bytes], label: str) -> None:
    """A worker's export has journal rows too, which are replayed where they are newer than a snapshot."""
    covered: dict[str, int] = {}
    try:
        for kind, *items in export_file.read(file):
            for name, stored in pairs(items[0]).items() if kind == "snapshots" else ():
                series = name.decode(errors="replace")
                if series in engine:
                    engine.remove(series)
                covered[series] = restore_series(engine, series, name, stored)
        for kind, *items in export_file.read(file):
            if kind == "rows":
                batch = unpack_batch(items[1])
                newer = [row for row, series in enumerate(batch.series) if covered.get(series, 0) < items[0]]
                if newer:
                    engine.process(select(batch, newer), replay=True)
    except (StreamError, DamagedRecord, DamagedSnapshot, LookupError) as error:
        raise ValueError(f"cannot load {label}: {error}") from None
