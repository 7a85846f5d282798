"""What the commands share: options, settings, the way out on an error, and loading the kernels."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from aftercast.cli.logs import hide_passwords
from aftercast.cli.text import printable

if TYPE_CHECKING:
    from aftercast.compiled.kernel import Kernel
    from aftercast.engine.settings import EngineSettings
    from aftercast.entries.corrections import Span
    from aftercast.outlook.request import Request
    from aftercast.settings import Settings

#: Exit statuses: the work failed; the command line or the settings are wrong; Ctrl-C cut the work short.
FAILED = 1
MISUSED = 2
INTERRUPTED = 130

SeriesArgument = Annotated[
    str, typer.Argument(metavar="SERIES", help="The series' name.", show_default=False)
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML settings file.", show_default=False)
]
RedisOption = Annotated[
    str | None,
    typer.Option(
        "--redis",
        metavar="URL",
        help="The server, such as redis://localhost:6379. Without it, the embedded server of aftercast run.",
        show_default=False,
    ),
]
FileArgument = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="A table of times and values: CSV, JSON, Parquet or a workbook; - for standard input.",
        show_default=False,
    ),
]
QuantilesOption = Annotated[
    str, typer.Option(metavar="LEVELS", help="Quantiles to add, such as 0.1,0.9.", show_default=False)
]
PerOption = Annotated[
    str | None,
    typer.Option(
        metavar="PERIOD",
        help="Totals of so many steps, a duration, each week or month, or all.",
        show_default=False,
    ),
]
RegressorsOption = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="The columns of what is known in advance, such as promo,price.",
        show_default=False,
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")]


def print_json(result: object) -> None:
    """Write a command's result. A number that is unknown or infinite becomes null."""
    import orjson

    sys.stdout.buffer.write(
        orjson.dumps(result, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)
    )
    sys.stdout.buffer.flush()


def note(message: str) -> None:
    """Tell the user something on standard error, apart from the command's result."""
    print("\n".join(map(printable, hide_passwords(message).split("\n"))), file=sys.stderr, flush=True)


def fail(message: object, status: int = FAILED) -> NoReturn:
    """End the command with a message and no traceback."""
    note(f"error: {message}")
    raise typer.Exit(status)


def read_settings(config: Path | None, **flags: Any) -> "Settings":
    """Load the settings, or end the command saying what is wrong with them."""
    from aftercast.settings import SettingsError, load_settings

    try:
        return load_settings(config, **flags)
    except SettingsError as error:
        fail(error, MISUSED)


def with_flags(settings: "Settings", **flags: Any) -> "Settings":
    """The settings, with each flag that was given set in every profile."""
    from pydantic import ValidationError

    for key, value in flags.items():
        try:
            settings = settings if value is None else settings.override(**{key: value})
        except ValidationError as error:
            fail(f"--{key} {value}: {error.errors()[0]['msg'].removeprefix('Value error, ')}", MISUSED)
    return settings


def read_request(ahead: str | None, quantiles: str = "", per: str | None = None) -> "Request":
    """End the command if a flag is wrong. Without `ahead`, the request's own means nothing."""
    from aftercast.outlook.request import OutlookError, Request

    try:
        return Request.parse(1 if ahead is None else ahead, quantiles, per=per)
    except OutlookError as error:
        fail(f"--{error}", MISUSED)


def read_span(match: str, times: str, settings: "Settings") -> "Span":
    """End the command unless `times` is START/END."""
    from aftercast.entries.corrections import Span

    start, *ends = times.encode(errors="replace").split(b"/")
    if len(ends) != 1:
        fail(f"{times!r} is not START/END, such as 2025-06-01T10:00/2025-06-01T12:00", MISUSED)
    try:
        return Span.parse(match, start, ends[0], settings.entries.ts_unit)
    except ValueError as error:
        fail(error, MISUSED)


def prepare(
    settings: "EngineSettings",
    say: Callable[[str], None] = note,
    also: "Sequence[Kernel]" = (),
    outlook: bool = False,
) -> None:
    """Load the engine's kernels and any others, explaining the wait if they have to be compiled."""
    from aftercast.engine.core import prepare as load_kernels

    compiled: list[str] = []

    def announce(kernel: str) -> None:
        if not compiled:
            say("Compiling the forecasting kernels. This takes up to half a minute, on the first start only.")
        compiled.append(kernel)

    load_kernels(settings, announce)
    for kernel in also:
        kernel.load(announce)
    if outlook:
        from aftercast.outlook.compute import prepare_outlook

        prepare_outlook(announce)


def require_utf8(series: str) -> None:
    try:
        series.encode()
    except UnicodeEncodeError:
        fail("the series' name is not UTF-8", MISUSED)
