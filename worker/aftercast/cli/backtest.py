"""`aftercast backtest`."""

from collections.abc import Generator, Iterable
from contextlib import closing, nullcontext
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.notes import note_doubts, note_rejections
from aftercast.cli.options import MISUSED, ConfigOption, FileArgument, fail, prepare, read_settings
from aftercast.cli.text import counted, number, percent, ratio

if TYPE_CHECKING:
    from aftercast.files.scores import Score, Scores
    from aftercast.files.table import Entry
    from aftercast.settings import Settings

#: The most series that get a row in the score table.
MAX_ROWS = 40

_PROGRESS_ROWS = 1000


def backtest(
    file: FileArgument,
    config: ConfigOption = None,
    season: Annotated[
        int | None,
        typer.Option(
            metavar="M", help="Steps in a season, for every series; 1 for none.", show_default=False
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="Write every output entry here; - for standard output.", show_default=False
        ),
    ] = None,
) -> None:
    """Score the forecasts that the worker would publish for a file. Needs no Redis."""
    from aftercast.cli.logs import configure_logging
    from aftercast.files import FileError
    from aftercast.files.rows import STANDARD
    from aftercast.files.table import Table
    from aftercast.files.writer import open_writer

    settings = _with_season(read_settings(config), season)
    configure_logging(settings)
    try:
        table = Table(file)
        if out and _is_input(out, file):
            fail(f"--out would overwrite the input, {out}", MISUSED)
        note_doubts(table)
        with open_writer(out) if out else nullcontext() as writer:
            from aftercast.files.backtest import Backtest

            prepare(settings)
            run = Backtest(settings)
            with closing(_with_progress(table)) as entries:
                run.run(entries, writer)
    except FileError as error:
        fail(error)
    if run.scores:
        _print_scores(run.scores, settings.level, stderr=out == STANDARD)
    note_rejections(run.rejections, "rejected")
    if not run.scores:
        fail(f"{table.label} has no usable rows")


def _with_season(settings: "Settings", season: int | None) -> "Settings":
    from pydantic import ValidationError

    try:
        return settings if season is None else settings.override(season=season)
    except ValidationError as error:
        fail(f"--season {season}: {error.errors()[0]['msg'].removeprefix('Value error, ')}", MISUSED)


def _is_input(out: Path, file: Path) -> bool:
    source = Path("/dev/stdin") if str(file) == "-" else file
    try:
        return out.is_file() and out.samefile(source)
    except OSError:
        return False


def _with_progress(entries: "Iterable[Entry]") -> "Generator[Entry, None, None]":
    from aftercast.cli.tables import open_console

    console = open_console(stderr=True)
    if not console.is_terminal:
        yield from entries
        return
    with console.status("Starting") as status:
        for count, entry in enumerate(entries):
            if count % _PROGRESS_ROWS == 0:
                status.update(f"{counted(count, 'row')} done")
            yield entry


def _print_scores(scores: "Scores", level: float, stderr: bool) -> None:
    from aftercast.cli.tables import add_row, make_table, open_console

    listed = islice(scores.by_series().items(), MAX_ROWS)
    table = make_table(
        ("series", "n", "MAE", "RMSE", "MASE", "coverage"), (_cells(name, score) for name, score in listed)
    )
    if len(scores) > MAX_ROWS:
        add_row(table, [f"and {len(scores) - MAX_ROWS:,} more"], style="dim")
    if len(scores) > 1:
        table.add_section()
        add_row(table, _cells(f"all {len(scores):,} series", scores.overall()), style="bold")
    console = open_console(stderr)
    console.print(table)
    console.print(
        f"\nOne-step errors. MASE below 1 beats the last value; coverage aims at {level * 100:g}%.",
        style="dim",
    )


def _cells(name: str, score: "Score") -> list[str]:
    errors = number(score.mae, 5), number(score.rmse, 5), ratio(score.mase)
    return [name, f"{score.observations:,}", *errors, percent(score.coverage)]
