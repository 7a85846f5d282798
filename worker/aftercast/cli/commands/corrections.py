"""`aftercast ignore` and `aftercast correct`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.options import (
    INTERRUPTED,
    MISUSED,
    ConfigOption,
    RedisOption,
    SeriesArgument,
    fail,
    note,
    read_settings,
    read_span,
    require_utf8,
)
from aftercast.cli.text import counted, printable

if TYPE_CHECKING:
    from aftercast.settings import Settings
    from aftercast.stream.client.servers import Servers


def ignore(
    match: Annotated[
        str | None,
        typer.Argument(metavar="[GLOB]", help="A name, or a glob such as 'web.*'.", show_default=False),
    ] = None,
    times: Annotated[
        str | None,
        typer.Argument(
            metavar="[START/END]",
            help="Such as 2025-06-01T10:00/2025-06-01T12:00. The end is not included.",
            show_default=False,
        ),
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Take a listed span back.")] = False,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Ignore a past or future span of values, or list the spans.

    Ignored values teach nothing and raise no flag. Without arguments, this lists the spans.
    """
    from aftercast.entries.corrections import untimed_warning
    from aftercast.stream.admin import amending

    settings = read_settings(config, redis=redis)
    if match is None and not remove:
        with _connected(settings) as servers:
            spans = amending.ignored_spans(servers)
        for span in spans:
            print(printable(f"{span.times}  {span.match}"))
        if not spans:
            note("No span is ignored.")
        return
    if match is None or times is None:
        fail("give a name or a glob, and then START/END", MISUSED)
    require_utf8(match)
    span = read_span(match, times, settings)
    with _connected(settings) as servers:
        done = amending.ignore(servers, span, remove)
    what = f"{match} from {span.start} to {span.end}"
    past = counted(int(done.number), "past value")
    print(
        printable(
            f"No longer ignoring {what}: {past} restored."
            if remove
            else f"Ignoring {what}: {past} set aside."
        )
    )
    if done.untimed:
        note(f"warning: {untimed_warning(done.example, done.untimed)}.")


def correct(
    series: SeriesArgument,
    value: Annotated[str, typer.Argument(metavar="VALUE", help="The right value.", show_default=False)],
    ts: Annotated[str, typer.Argument(metavar="TIME", help="The wrong one's time.", show_default=False)],
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Replace a wrong value that a series still holds."""
    from aftercast.entries.corrections import Correction
    from aftercast.stream.admin import amending

    require_utf8(series)
    settings = read_settings(config, redis=redis)
    try:
        number, time = (text.encode(errors="replace") for text in (value, ts))
        correction = Correction.parse(series, number, time, settings.entries.ts_unit)
    except ValueError as error:
        fail(error, MISUSED)
    with _connected(settings) as servers:
        old = amending.correct(servers, correction)
    print(printable(f"Corrected {series} at {correction.ts}: {old:.15g} is now {correction.value:.15g}."))


@contextmanager
def _connected(settings: "Settings") -> Iterator["Servers"]:
    from aftercast.stream.client.stream_client import StreamClient
    from aftercast.stream.connection.errors import StreamError

    try:
        with StreamClient(settings) as streams:
            yield streams.servers
    except (StreamError, ValueError) as error:
        fail(error)
    except KeyboardInterrupt:
        note("Stopped. Some workers may have taken it, and it is safe to run this again.")
        raise typer.Exit(INTERRUPTED) from None
