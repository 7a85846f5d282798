"""`aftercast backtest`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from aftercast.cli import running
from aftercast.cli.notes import note_problems
from aftercast.cli.options import (
    MISUSED,
    ConfigOption,
    FileArgument,
    JsonOption,
    PerOption,
    RegressorsOption,
    fail,
    print_json,
    read_request,
)
from aftercast.cli.reading import in_zone_of, open_table, with_file_flags
from aftercast.files.hints import Hints


@with_file_flags
def backtest(
    file: FileArgument,
    hints: Hints,
    config: ConfigOption = None,
    season: running.SeasonOption = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="H", help="Steps ahead to forecast and score.", show_default=False)
    ] = None,
    ahead: Annotated[
        str | None,
        typer.Option(
            metavar="SPAN",
            help="Score every series' outlook this far: steps, or a duration such as 14d.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write every output entry as CSV, .xlsx or .parquet; - for standard output.",
            show_default=False,
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="HTML", help="Write a page of charts, scores and tests here.", show_default=False
        ),
    ] = None,
    json: JsonOption = False,
    until: running.UntilOption = None,
    ignore: running.IgnoreOption = None,
    step: running.SumOption = None,
    per: PerOption = None,
    regressors: RegressorsOption = None,
) -> None:
    """Score the forecasts that the worker would publish for a file. Needs no Redis."""
    from aftercast.backtest.csv_output import is_stream
    from aftercast.backtest.outputs import write_entries
    from aftercast.files import FileError
    from aftercast.files.source import STANDARD

    if json and out == STANDARD:
        fail("--json and --out - both need standard output; give --out a file", MISUSED)
    request, by_default = read_request(ahead, per=per), ahead is None
    settings = running.file_settings(
        config,
        "a backtest",
        ["outlook"],
        season=season,
        horizon=horizon,
        timezone=hints.timezone,
        regressors=regressors,
    )
    settings, summed = running.with_sum(settings, step)
    spans = running.spans_of(ignore, settings)
    running.check_outputs(file, out, report)
    try:
        table = open_table(file, hints, settings, until=until, regressors=regressors, events=step is not None)
        settings = in_zone_of(table, settings)
        rows = running.rows_of(table, settings, summed)
        with write_entries(out, settings) if out else nullcontext() as output:
            from aftercast.web.report import Report

            run = running.start_backtest(
                settings, rows, request, by_default, every_series=bool(ahead or per), medians=json
            )
            page = Report(len(rows.sizes))
            if report:
                run.listeners.append(page.add)
            if out and output:
                (run.blocking if is_stream(out) else run.listeners).append(output)
            running.run_through(run, rows, spans)
            if not run.scores:
                running.note_rows(run, table, step is not None)
                fail(f"{table.label} has no usable rows")
    except FileError as error:
        fail(error)
    if json:
        print_json(run.report())
    else:
        from aftercast.cli.scoreboard import MAX_SERIES, print_report
        from aftercast.cli.tables import open_console

        print_report(run.report(MAX_SERIES), open_console(stderr=out == STANDARD))
    running.note_rows(run, table, step is not None)
    note_problems(run.outlooks.problems(), "warning: the outlook of {} was not scored at every origin:")
    if report:
        running.write_report(report, page, run, table.label, request, by_default, forecast=False)
