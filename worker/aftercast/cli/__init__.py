"""The command line. The commands are in `commands/`, and what they share is here."""

import atexit
import gc
import io
import os
import sys
from typing import Annotated

import typer

from aftercast.cli.commands import (
    backtest,
    check,
    corrections,
    demo,
    forecast,
    prometheus,
    publish,
    run,
    schema,
    show,
    stability,
    state,
    watch,
)

app = typer.Typer(
    name="aftercast",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"aftercast {version('aftercast')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Combined forecasts for every series in a Redis stream. Start with: aftercast demo"""


for _command in (
    run.run,
    check.check,
    demo.demo,
    forecast.forecast,
    backtest.backtest,
    stability.stability,
    publish.publish,
    corrections.ignore,
    corrections.correct,
    prometheus.prometheus,
    watch.watch,
    show.show,
    schema.schema,
):
    # A negative value is no option.
    _context = {"ignore_unknown_options": _command is corrections.correct}
    app.command(short_help=(_command.__doc__ or "").partition("\n")[0], context_settings=_context)(_command)
app.add_typer(state.app)


def main() -> None:
    """Run the command that the process's arguments name."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A series may have a name that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    # The libraries load many objects that are never garbage. Searching them, as they load and
    # again at the exit, would take a quarter of a short command's time.
    # A worker's batch, too, makes thousands of short-lived lists and no cycles.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # Our matrices are too small to share out, and OpenBLAS's threads spin on every core as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app(prog_name="aftercast")
