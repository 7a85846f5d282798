"""`aftercast forecast`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli import running
from aftercast.cli.notes import note_odd_values, note_outlooks, note_problems, odd_value_text
from aftercast.cli.options import (
    FAILED,
    ConfigOption,
    FileArgument,
    PerOption,
    QuantilesOption,
    RegressorsOption,
    fail,
    prepare,
    read_request,
)
from aftercast.cli.progress import progress
from aftercast.cli.reading import in_zone_of, open_table, with_file_flags
from aftercast.files.hints import Hints

if TYPE_CHECKING:
    from aftercast.engine.core import Engine
    from aftercast.outlook.request import Request
    from aftercast.outlook.result import OutlookColumns

#: The profile keys that change nothing in this command's output, and those that change only its report.
UNUSED_KEYS = ("outlook", "detail", "alerts")
REPORTED_KEYS = ("shadow", "sensitivity", "direction", "min_deviation", "limit", "tolerance")
_NO_FORECAST = "error: no forecast for {}:"


@with_file_flags
def forecast(
    file: FileArgument,
    hints: Hints,
    ahead: Annotated[
        str | None,
        typer.Option(
            metavar="SPAN",
            help="How far: steps, or a duration such as 36h, 14d or 6mo. Without it, about two seasons.",
            show_default=False,
        ),
    ] = None,
    quantiles: QuantilesOption = "",
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write every row as CSV, .xlsx or .parquet, in place of the table; - for standard output.",
            show_default=False,
        ),
    ] = None,
    report: Annotated[
        Path | None,
        typer.Option(metavar="HTML", help="Write a page of charts and scores here.", show_default=False),
    ] = None,
    config: ConfigOption = None,
    season: running.SeasonOption = None,
    until: running.UntilOption = None,
    ignore: running.IgnoreOption = None,
    step: running.SumOption = None,
    per: PerOption = None,
    regressors: RegressorsOption = None,
    future: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table of plans: the coming steps' regressors and f.NAME columns.",
            show_default=False,
        ),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add each effect's part in the forecast.")
    ] = False,
) -> None:
    """Forecast the coming steps of each series in a file. Needs no Redis."""
    request, by_default = read_request(ahead, quantiles, per)._replace(explain=explain), ahead is None
    command = "`forecast`" if report else "`forecast` without --report"
    unused = UNUSED_KEYS if report else (*UNUSED_KEYS, *REPORTED_KEYS)
    settings = running.file_settings(
        config, command, unused, season=season, timezone=hints.timezone, regressors=regressors
    )
    settings, summed = running.with_sum(settings, step)
    spans = running.spans_of(ignore, settings)
    for given in filter(None, (file, future)):
        running.check_outputs(given, out, report)

    from aftercast.backtest.outputs import write_outlooks
    from aftercast.cli.future import Future
    from aftercast.files import FileError

    problems: dict[str, str] = {}
    odd: list[str] = []
    warnings: dict[str, list[str]] = {}
    try:
        table = open_table(file, hints, settings, until=until, regressors=regressors, events=step is not None)
        settings = in_zone_of(table, settings)
        rows = running.rows_of(table, settings, summed)
        plans = future and Future(future, hints, settings, table, summed)

        from aftercast.backtest.file_run import FileRun
        from aftercast.web.report import Report

        run: FileRun
        if report:
            run = scored = running.start_backtest(
                settings, rows, request, by_default, every_series=False, medians=False
            )
            page = Report(len(rows.sizes))
            run.listeners.append(page.add)
        else:
            prepare(settings, outlook=True)
            run = FileRun(settings.without("limit"))
        running.run_through(run, rows, spans)
        running.note_rows(run, table, step is not None)
        if not len(run.engine):
            fail(f"{table.label} has no usable rows")
        cause = "no usable rows" + " before --until" * bool(until)
        unlearned = {name: cause for name in table.sizes if name and name not in run.engine}
        note_problems(unlearned, "warning: no forecast for {}:")
        if plans:
            plans.give_to(run.engine)
        outlooks = _outlooks(run.engine, request, by_default, problems, odd, warnings)
        if out:
            with write_outlooks(out, request, run.engine) as write:
                for outlook in outlooks:
                    write(outlook)
                if len(problems) == len(run.engine):  # A header alone must not replace a file.
                    note_problems(problems, _NO_FORECAST)
                    raise typer.Exit(FAILED)
        else:
            from aftercast.cli.outlook_table import print_outlooks
            from aftercast.cli.tables import open_console

            print_outlooks(outlooks, open_console())
    except FileError as error:
        fail(error)
    note_odd_values(odd)
    note_outlooks(warnings)
    note_problems(problems, _NO_FORECAST)
    if report and scored.scores:
        running.write_report(report, page, scored, table.label, request, by_default, forecast=True)
    if problems:
        raise typer.Exit(FAILED)


def _outlooks(
    engine: "Engine",
    request: "Request",
    by_default: bool,
    problems: dict[str, str],
    odd: list[str],
    warnings: dict[str, list[str]],
) -> "Iterator[OutlookColumns]":
    """Each series' outlook, one at a time. A series that cannot have one is put in `problems`.

    `odd` gets a line for each series whose last value is odd, and `warnings` the series of each other.
    """
    from aftercast.outlook.compute import compute_outlook
    from aftercast.outlook.request import OutlookError

    with progress() as say:
        for done, copy in enumerate(filter(None, map(engine.copy_of, engine.names()))):
            say(f"{done:,} of {len(engine):,} series forecast")
            odd += filter(None, [odd_value_text(copy)])
            try:
                outlook = compute_outlook(copy, request.by_default(copy) if by_default else request)
            except OutlookError as error:
                problems[copy.series] = str(error)
                continue
            for warning in outlook.warnings():
                warnings.setdefault(warning, []).append(copy.series)
            yield outlook.rows
