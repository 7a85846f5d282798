"""`aftercast backtest`."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.notes import note_rejections, note_skipped
from aftercast.cli.options import (
    MISUSED,
    ConfigOption,
    FileArgument,
    JsonOption,
    fail,
    prepare,
    print_json,
    read_settings,
)
from aftercast.cli.progress import progress
from aftercast.cli.reading import open_table, rows_done, with_file_flags
from aftercast.files.hints import Hints

if TYPE_CHECKING:
    from aftercast.settings import Settings


@with_file_flags
def backtest(
    file: FileArgument,
    hints: Hints,
    config: ConfigOption = None,
    season: Annotated[
        int | None,
        typer.Option(
            metavar="M", help="Steps in a season, for every series; 1 for none.", show_default=False
        ),
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="H", help="Steps ahead to forecast and score.", show_default=False)
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="Write every output entry here; - for standard output.", show_default=False
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="HTML", help="Write a page of charts, scores and tests here.", show_default=False
        ),
    ] = None,
    json: JsonOption = False,
) -> None:
    """Score the forecasts that the worker would publish for a file. Needs no Redis."""
    from aftercast.backtest.csv_output import open_writer
    from aftercast.cli.logs import configure_logging
    from aftercast.files import FileError
    from aftercast.files.source import STANDARD

    if json and out == STANDARD:
        fail("--json and --out - both need standard output; give --out a file", MISUSED)
    settings = _with_flag(_with_flag(read_settings(config), "season", season), "horizon", horizon)
    configure_logging(settings)
    try:
        if out and _is_input(out, file):
            fail(f"--out would overwrite the input, {out}", MISUSED)
        if report:
            _check_report(report, file, out)
        table = open_table(file, hints, settings)
        with open_writer(out) if out else nullcontext() as writer:
            from aftercast.backtest.run import Backtest
            from aftercast.evaluation.tally import add_rows
            from aftercast.web import report as html

            prepare(settings, also=[add_rows])
            run = Backtest(settings, medians=json)
            page = html.Report()
            if report:
                run.listeners.append(page.add)
            with progress() as say:
                run.run(
                    table,
                    writer,
                    lambda rows, waiting: say(
                        f"{rows_done(rows, table)} done" + ", fitting models" * waiting
                    ),
                )
    except FileError as error:
        fail(error)
    if run.scores and json:
        print_json(run.report())
    elif run.scores:
        from aftercast.cli.scoreboard import MAX_SERIES, print_report
        from aftercast.cli.tables import open_console

        print_report(run.report(MAX_SERIES), open_console(stderr=out == STANDARD))
    note_skipped(table)
    note_rejections(run.rejections, "rejected")
    if not run.scores:
        fail(f"{table.label} has no usable rows")
    if report:
        try:
            report.write_bytes(page.render(Path(table.label).name, run.report(html.MAX_SERIES)))
        except OSError as error:
            fail(f"cannot write {report}: {error.strerror}")


def _check_report(report: Path, file: Path, out: Path | None) -> None:
    """Find a wrong path before the run, which may be long."""
    if _is_input(report, file):
        fail(f"--report would overwrite the input, {report}", MISUSED)
    if str(report) == "-" or (out and out.resolve() == report.resolve()):
        fail("--report needs a file of its own", MISUSED)
    if not report.parent.is_dir():
        fail(f"cannot write {report}: there is no directory {report.parent}")


def _with_flag(settings: "Settings", key: str, value: int | None) -> "Settings":
    from pydantic import ValidationError

    try:
        return settings if value is None else settings.override(**{key: value})
    except ValidationError as error:
        fail(f"--{key} {value}: {error.errors()[0]['msg'].removeprefix('Value error, ')}", MISUSED)


def _is_input(out: Path, file: Path) -> bool:
    source = Path("/dev/stdin") if str(file) == "-" else file
    try:
        return out.is_file() and out.samefile(source)
    except OSError:
        return False
