"""The flags that describe a file, and opening it, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aftercast.cli.notes import note_reading
from aftercast.cli.options import MISUSED, fail, note
from aftercast.cli.progress import progress
from aftercast.files.hints import Hints

if TYPE_CHECKING:
    from aftercast.backtest.sums import Sums
    from aftercast.files.table import Table
    from aftercast.settings import Settings


def _flag(kind: Any, metavar: str | None, text: str, *names: str) -> Any:
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=text, show_default=False)]


_FLAGS = {
    "time_column": _flag(
        list[str], "NAME", "The column of times, or 0. Repeat it for a date and a time of day."
    ),
    "value_column": _flag(list[str], "NAME", "The column of values. Repeat it for a series from each."),
    "series_column": _flag(list[str], "NAME", "The column of series names, or 0. Repeat it to join several."),
    "header_line": _flag(int, "N", "The line of the table's header, or 0 if it has none."),
    "time_format": _flag(str, "FORMAT", "How times are written, such as '%d.%m.%Y %H:%M'."),
    "day_first": _flag(bool, None, "How to read 01/02/2024.", "--day-first/--month-first"),
    "decimal": _flag(str, "MARK", "The decimal mark: a point or a comma."),
    "separator": _flag(str, "CHAR", "What separates cells: one character, tab or space."),
    "encoding": _flag(str, "NAME", "The text's encoding, such as cp1250."),
    "sheet": _flag(str, "NAME", "The sheet of a workbook, or the file in a zip archive."),
    "timezone": _flag(
        str, "ZONE", "The local clock, such as Europe/Berlin. Times without an offset are in it."
    ),
}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Puts the flags in place of the command's `hints` parameter."""

    @functools.wraps(command)
    def run(**given: Any) -> None:
        flags = {name: value for name in _FLAGS if (value := given.pop(name)) is not None}
        try:
            command(**given, hints=_hints(flags))
        except MemoryError:
            fail("out of memory. It grows with the number of series and their season, so split the file")

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "hints"]
    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _FLAGS.items()
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def open_table(
    file: Path,
    hints: Hints,
    settings: "Settings",
    before_wait: Callable[[], None] | None = None,
    sending: bool = False,
    until: str | None = None,
    regressors: str | None = None,
    events: bool = False,
) -> "Table":
    """Check the file, showing progress, and say how it is read.

    `sending` is for a worker, which may have more of each series, and other profiles.
    `regressors` is that flag, which the settings have been given already. With `events`, rows may
    share a time.
    """
    from aftercast.files.table import Table, Until

    try:
        end = None if until is None else Until.parse(until, settings.entries.ts_unit)
    except ValueError as error:
        fail(f"--until {until!r} {error}", MISUSED)

    def whole(series: str) -> bool:
        return not (sending or events) and not settings.gathers(series)

    hints = replace(hints, regressors=settings.regressors, events=events)
    with progress() as say:
        table = Table(file, hints, settings.entries.ts_unit, say, before_wait, settings.zone_of, whole)
        if end:
            table.cut(end)
    fields = table.columns.known.values()
    if lacking := [name for name in hints.regressors if f"x.{name}" not in fields]:
        problem = f"{table.label} has no column for the regressor {', '.join(map(repr, lacking))}"
        if regressors:
            fail(f"{problem} (found {table.columns.listed(range(table.columns.width))})")
        note(f"warning: {problem}.")
    note_reading(table)
    zone, zone_of = table.columns.zone, settings.zone_of or (lambda _: None)
    if sending and zone and not all(map(zone_of, table.sizes)):
        note(f"warning: the times are in {zone}. For that clock, the worker needs a profile's `timezone`.")
    if unused := settings.unused_sources(table.columns.names[place][2:] for place in table.columns.forecasts):
        note(
            f"warning: {unused}"
            + "\n  If the worker has one already, give its settings with --config." * sending
        )
    return table


def in_zone_of(table: "Table", settings: "Settings") -> "Settings":
    """The settings, with the zone that the file states in each profile that has none."""
    if not (zone := table.columns.zone):
        return settings
    profiles = tuple(p.model_copy(update={"timezone": p.timezone or zone}) for p in settings.profile)
    return settings.model_copy(update={"profile": profiles})


def rows_done(done: int, table: "Table | Sums") -> str:
    return f"{done:,} of {table.size:,} rows" if table.size and done <= table.size else f"{done:,} rows"


def _hints(flags: dict[str, Any]) -> Hints:
    if flags.get("decimal", ".") not in (".", ","):
        fail(f"--decimal {flags['decimal']}: give . or ,", MISUSED)
    if (separator := flags.get("separator")) is not None:
        flags["separator"] = separator = _SEPARATORS.get(separator.lower(), separator)
        if len(separator) != 1 or separator in '"\r\n':
            fail(f"--separator {separator}: give one character, tab or space", MISUSED)
    try:
        "a".encode(flags.get("encoding", "utf-8"))
    except (LookupError, ValueError):
        fail(f"--encoding {flags['encoding']}: no such encoding; try utf-8, cp1252 or shift_jis", MISUSED)
    if flags.get("header_line", 0) < 0:
        fail(
            f"--header-line {flags['header_line']}: give a line's number from 1, or 0 for no header", MISUSED
        )
    if (pattern := flags.get("time_format")) is not None:
        from aftercast.files.spelling.dates import is_format

        if not is_format(pattern):
            fail(f"--time-format {pattern}: give strptime's codes, with the year, as in '%d.%m.%Y'", MISUSED)
    if (zone := flags.get("timezone")) is not None:
        from aftercast.entries.zones import checked_zone

        try:
            checked_zone(zone)
        except ValueError as error:
            fail(f"--timezone {zone}: {error}", MISUSED)
    return Hints(**flags)
