"""What `backtest` and `forecast` share: their options and output files, and running through the file."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from aftercast.cli.notes import note_events, note_periods, note_rejections, note_skipped, note_unmet
from aftercast.cli.options import MISUSED, fail, note, prepare, read_settings, read_span, with_flags
from aftercast.cli.progress import progress
from aftercast.cli.reading import rows_done
from aftercast.cli.text import counted

if TYPE_CHECKING:
    from aftercast.backtest.file_run import FileRun
    from aftercast.backtest.run import Backtest
    from aftercast.backtest.sums import Sums
    from aftercast.engine.series_copy import SeriesCopy
    from aftercast.entries.corrections import Span
    from aftercast.entries.duration import Step
    from aftercast.files.table import Table
    from aftercast.outlook.request import Request
    from aftercast.settings import Settings
    from aftercast.web.report import Report

#: Unless it is told how far to look, a backtest scores the outlook to at most this many steps.
MAX_DEFAULT_STEPS = 288

SeasonOption = Annotated[
    int | None,
    typer.Option(metavar="M", help="Steps in a season, for every series; 1 for none.", show_default=False),
]
SumOption = Annotated[
    str | None,
    typer.Option(
        "--sum", metavar="STEP", help="Rows are events: add them up in steps such as 1d.", show_default=False
    ),
]
UntilOption = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="Leave out the values from this time on, such as 2025-06-01.", show_default=False
    ),
]
IgnoreOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="START/END",
        help="Values in this span teach nothing, raise no flag and are not scored. Can be repeated.",
        show_default=False,
    ),
]


def file_settings(config: Path | None, command: str, unused: Sequence[str], **flags: Any) -> "Settings":
    """The settings, with each flag that was given set in every profile. The command ignores `unused` keys."""
    from aftercast.cli.logs import configure_logging

    settings = with_flags(read_settings(config), **flags)
    configure_logging(settings)
    note_unmet(settings.unmet(unused, command))
    return settings


def with_sum(settings: "Settings", text: str | None) -> "tuple[Settings, Step | None]":
    """The settings under `--sum`, and its step. Every series has that step, and its rows are gathered."""
    from aftercast.entries.duration import HALF_MONTH, Step

    if text is None:
        return settings, None
    if key := next((key for p in settings.profile for key in ("bucket", "counter") if getattr(p, key)), None):
        fail(f"--sum cannot be used with a profile's `{key}`", MISUSED)
    with suppress(ValueError):
        step = Step.parse(text)
        if text[-1:].isalpha() and step.microseconds >= 1000 and step.microseconds != HALF_MONTH:
            return settings.without("grace").override(step=text), step
    fail(f"--sum {text}: expected a step of 1ms or more, such as 1h, 1d, 1w or 1mo", MISUSED)


def rows_of(table: "Table", settings: "Settings", step: "Step | None") -> "Table | Sums":
    """The table itself, or under `--sum` its totals."""
    from aftercast.backtest.sums import Sums
    from aftercast.cli.episodes import step_time

    if step is None:
        return table
    sums = Sums(table, step, settings.parser(), settings.zone_of)
    if doubt := sums.doubt():
        text, start = doubt
        time = step_time(start / 1000, settings.profile[0].timezone or "", step.microseconds / 1e6)
        note(f"warning: {text}. --until {time} leaves that out.")
    return sums


def check_outputs(file: Path, out: Path | None, report: Path | None) -> None:
    """Refuse a wrong output path before the run, which may be long.

    Also see that the files are written even if standard output is closed early, as by `| head`.
    """
    if report or str(out) != "-":
        _outlive_reader()
    for flag, path in (("--out", out), ("--report", report)):
        if path and _is_input(path, file):
            fail(f"{flag} would overwrite the input, {path}", MISUSED)
    if report and (str(report) == "-" or (out and os.path.realpath(out) == os.path.realpath(report))):
        fail("--report needs a file of its own", MISUSED)
    for path in filter(None, (out, report)):
        if not os.path.isdir(path.parent):
            fail(f"cannot write {path}: there is no directory {path.parent}")
        if os.path.isdir(path) and str(path) != "-":
            fail(f"cannot write {path}: it is a directory")


def start_backtest(
    settings: "Settings",
    table: "Table | Sums",
    request: "Request",
    by_default: bool,
    *,
    every_series: bool,
    medians: bool,
) -> "Backtest":
    """The outlook is scored for every series, or else for as many as a report shows in detail.

    `by_default` says that the request's own `ahead` was not given.
    """
    from aftercast.backtest.origins import Origins
    from aftercast.backtest.outlook_scores import OutlookScores
    from aftercast.backtest.run import Backtest
    from aftercast.entries.batch import MAX_PLAN_STEPS
    from aftercast.evaluation.tally import add_rows, naive_rows
    from aftercast.web.report import MAX_SERIES

    def ask(copy: "SeriesCopy") -> "Request":
        return request.by_default(copy, MAX_DEFAULT_STEPS) if by_default else request

    prepare(settings, also=[add_rows, naive_rows], outlook=True)
    origins = Origins(table.sizes, None if every_series else MAX_SERIES)
    ahead = MAX_DEFAULT_STEPS if by_default else request.ahead
    if not isinstance(ahead, int) or request.per or any(profile.bucket for profile in settings.profile):
        ahead = MAX_PLAN_STEPS  # The rows in that time are not known yet.
    return Backtest(settings, origins, OutlookScores(ask, request.per), medians, ahead)


def spans_of(ignore: list[str] | None, settings: "Settings") -> list["Span"]:
    from aftercast.entries.corrections import MAX_SPANS

    if len(ignore or ()) > MAX_SPANS:
        fail(f"--ignore can be given at most {MAX_SPANS:,} times", MISUSED)
    return [read_span("*", times, settings) for times in ignore or ()]


def run_through(run: "FileRun", table: "Table | Sums", spans: Sequence["Span"] = ()) -> None:
    from aftercast.backtest.sums import Sums
    from aftercast.engine.intake.ignoring import IgnoredSpans

    run.engine.ignored = IgnoredSpans(spans, run.engine.profile_of, sums=isinstance(table, Sums))
    try:
        with progress() as say:
            run.run(
                table.parsed(run.parser),
                lambda rows, waits: say(f"{rows_done(rows, table)} done" + ", fitting models" * waits),
            )
    except MemoryError:
        # The first series is the likeliest to have been given its season.
        size = max((len(run.engine.snapshot(name)) for name in run.engine.names()[:1]), default=0)
        count = len(table.sizes)
        fail(
            f"out of memory. {table.label} has {count:,} series, and each takes about {size / 1e3:,.0f} kB, "
            f"or {count * size / 1e9:,.1f} GB in all. Split the file, or give a shorter --season"
        )


def _outlive_reader() -> None:
    """From now on, drop what is printed once its reader has gone, as under `| head`, and go on."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if (
            isinstance(stream, io.TextIOWrapper)
            and stream is getattr(sys, f"__{name}__")
            and not stream.isatty()
        ):
            stream.flush()
            raw = io.BufferedWriter(_Forgiving(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(raw, stream.encoding, stream.errors, line_buffering=True))


class _Forgiving(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def note_rows(run: "FileRun", table: "Table", summed: bool) -> None:
    from aftercast.files.judging.soundness import FEW, MOST

    note_periods(run.engine)
    note_unmet(run.engine.take_unmet())
    note_skipped(table)
    note_rejections(run.rejections, "rejected", wide=table.is_wide)
    future = run.rejections.by_reason.get("future")
    if future and not summed and future.count >= FEW and future.count > MOST * (table.size or 0):
        fail(f"most times in {table.label} are in the future. If they are misread, give --time-format")
    if run.ignored:
        note(f"Ignored {counted(run.ignored, 'value')}.")
    elif run.engine.ignored:
        note("warning: --ignore covers no value. A time without an offset is in --timezone, or else in UTC.")
    if not summed:
        note_events(run, table.size or 0)
    if waiting := run.engine.count_waiting():
        note(f"The last {counted(waiting, 'row')} would still be waiting, under `grace` or in open buckets.")


def write_report(
    path: Path,
    page: "Report",
    run: "Backtest",
    label: str,
    request: "Request",
    by_default: bool,
    *,
    forecast: bool,
) -> None:
    """Write the page, with an outlook and its totals for each series that can have them."""
    from aftercast.outlook.compute import compute_outlook
    from aftercast.outlook.request import OutlookError
    from aftercast.web.report import FAN_QUANTILES
    from aftercast.writing import whole_file

    levels, names = tuple(sorted({*FAN_QUANTILES, *request.quantiles})), page.series
    request = request._replace(quantiles=levels, explain=True, per=request.per or "all")
    with progress() as say:
        for done, copy in enumerate(filter(None, map(run.engine.copy_of, names))):
            say(f"{done:,} of {len(names):,} series in the report")
            page.add_odd_value(copy.series, copy.odd_value)
            page.add_ignored(copy.series, run.engine.ignored.stretches(copy.series))
            with suppress(OutlookError):
                page.add_outlook(compute_outlook(copy, request.by_default(copy) if by_default else request))
    try:
        with whole_file(path) as file:
            file.write(page.render(Path(label).name, run.report(), forecast=forecast))
    except OSError as error:
        fail(f"cannot write {path}: {error.strerror}")


def _is_input(out: Path, file: Path) -> bool:
    source = Path("/dev/stdin") if str(file) == "-" else file
    try:
        return out.is_file() and out.samefile(source)
    except OSError:
        return False
