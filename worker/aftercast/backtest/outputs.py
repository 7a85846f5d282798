"""`--out`: the file's ending chooses its format. Any but .xlsx and .parquet is CSV."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from aftercast.backtest.csv_output import EntryWriter, OutlookWriter, open_output
from aftercast.backtest.typed_output import entry_columns, is_typed, outlook_columns, typed_table
from aftercast.engine.core import Engine
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch
from aftercast.entries.results import Results
from aftercast.outlook.effects import effect_names
from aftercast.outlook.request import Request
from aftercast.outlook.result import OutlookColumns


@contextmanager
def write_outlooks(
    path: Path, request: Request, engine: Engine
) -> Iterator[Callable[[OutlookColumns], None]]:
    """For outlooks of the engine's series."""
    series = [SeriesCopy(name, *engine.state_of(name)) for name in engine.names()]
    layouts = dict.fromkeys(one.layout for one in series)
    effects = list(dict.fromkeys(name for layout in layouts for name in effect_names(layout)))
    with open_output(path) as file:
        if not is_typed(path):
            yield OutlookWriter(file, request, effects).write
            return
        dated = all(one.dated for one in series if one.step.microseconds)
        with typed_table(
            path, file, dated, _shared({layout.profile.timezone for layout in layouts})
        ) as write:
            yield lambda outlook: write(outlook_columns(outlook, effects))


@contextmanager
def write_entries(path: Path, settings: EngineSettings) -> Iterator[Callable[[Batch, Results], None]]:
    with open_output(path) as file:
        if not is_typed(path):
            yield EntryWriter(file).write
            return
        with typed_table(
            path, file, False, _shared({profile.timezone for profile in settings.profile})
        ) as write:
            yield lambda batch, results: write(entry_columns(batch, results, settings.zone_of))


def _shared(zones: set[str | None]) -> str | None:
    return next(iter(zones)) if len(zones) == 1 else None
