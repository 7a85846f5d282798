"""`aftercast watch`."""

import fnmatch
import os
import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.options import ConfigOption, RedisOption, fail, read_settings
from aftercast.cli.text import number, printable, ratio

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

Entries = list[dict[str, str]]

_NUMBERS = ("value", "forecast", "lower", "upper")
#: The table keeps this many series: those heard from last.
_MAX_SERIES = 1000
#: Terminal lines that the table leaves for its heading, its foot and the prompt.
_MARGIN = 5
_HEADING = 2
#: The leader and the time are shown on terminals at least this wide.
_WIDE = 120


def watch(
    glob: Annotated[
        str, typer.Argument(metavar="GLOB", help="Only the series that match, such as 'cpu.*'.")
    ] = "*",
    redis: RedisOption = None,
    config: ConfigOption = None,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with the forecasts already in the stream.")
    ] = False,
) -> None:
    """Follow forecasts as they are published, until Ctrl-C."""
    from aftercast.stream.client.stream_client import StreamClient
    from aftercast.stream.connection.errors import StreamError

    settings = read_settings(config, redis=redis)
    matches = re.compile(fnmatch.translate(glob)).match
    try:
        with StreamClient(settings) as streams:
            # A name such as disk[0] is meant as written, though it also reads as a glob.
            batches = (
                [
                    entry
                    for entry in batch
                    if (name := entry.get("series")) and (name == glob or matches(name))
                ]
                for batch in streams.follow(from_start)
            )
            if sys.stdout.isatty():
                _show_table(batches)
            else:
                _print_lines(batches)
    except StreamError as error:
        fail(error)
    except KeyboardInterrupt:
        pass
    except BrokenPipeError:
        # The reader has had enough. Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _print_lines(batches: Iterable[Entries]) -> None:
    from aftercast.entries.output import FIELDS

    for count, batch in enumerate(batches):
        if count == 0:
            # Only now is the position in the stream fixed, so a script can take the header as its cue.
            print(*FIELDS, sep="\t")
        for entry in batch:
            print("\t".join(printable(entry.get(field, "")) for field in FIELDS))
        sys.stdout.flush()


def _show_table(batches: Iterable[Entries]) -> None:
    from rich.live import Live

    from aftercast.cli.tables import open_console

    console = open_console()
    newest: dict[str, dict[str, str]] = {}
    with Live(
        console=console,
        refresh_per_second=4,
        get_renderable=lambda: _render(newest.copy(), console),
    ):
        for batch in batches:
            for entry in batch:
                newest.pop(entry["series"], None)
                newest[entry["series"]] = entry
                if len(newest) > _MAX_SERIES:
                    del newest[next(iter(newest))]


def _render(newest: dict[str, dict[str, str]], console: "Console") -> "RenderableType":
    from rich.console import Group

    from aftercast.cli.tables import make_table
    from aftercast.entries.timestamps import format_time

    if not newest:
        return "Waiting for new forecasts (--from-start shows earlier ones). Ctrl-C stops."
    headings = ("series", "n", *_NUMBERS, "mase") + (("leader", "ts") if console.width >= _WIDE else ())
    room = max(1, console.height - _MARGIN)
    rows = []
    for name in sorted(newest)[:room]:
        entry = newest[name]
        numbers = [number(_read(entry, field)) for field in _NUMBERS] + [ratio(_read(entry, "mase"))]
        row = [name, entry.get("n", ""), *numbers, entry.get("leader", ""), format_time(_read(entry, "ts"))]
        rows.append(row[: len(headings)])
    table = make_table(headings, rows)
    # A long name folds onto further lines.
    while len(rows) > 1 and (excess := len(console.render_lines(table)) - _HEADING - room) > 0:
        rows = rows[: max(1, len(rows) - (excess + 1) // 2)]
        table = make_table(headings, rows)
    hidden = "More series do not fit: narrow them with a glob. " if len(rows) < len(newest) else ""
    return Group(table, f"\n{hidden}Ctrl-C stops.")


def _read(entry: dict[str, str], field: str) -> float:
    """Anyone can add to the output stream, so a field may be missing or no number."""
    try:
        return float(entry[field])
    except (KeyError, ValueError):
        return float("nan")
