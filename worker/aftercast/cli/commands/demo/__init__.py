"""`aftercast demo`: sample series through a real server and worker, shown live."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from aftercast.cli.logs import configure_logging
from aftercast.cli.options import MISUSED, fail, prepare


def demo(
    stay: Annotated[
        bool, typer.Option("--stay", help="Keep running after the replay, until Ctrl-C.")
    ] = False,
    seconds: Annotated[float, typer.Option(metavar="N", help="How long the replay takes.")] = 18,
) -> None:
    """Replay real series and an outage through a temporary server, and watch."""
    if not 0 < seconds <= 86_400:
        fail("--seconds must be above 0 and at most 86400", MISUSED)

    from rich.console import Console

    from aftercast.cli.commands.demo.board import Board
    from aftercast.cli.commands.demo.data import interleave, load_samples
    from aftercast.cli.commands.demo.display import display
    from aftercast.cli.commands.demo.replay import temporary_service
    from aftercast.cli.commands.demo.view import score_table
    from aftercast.settings import Settings
    from aftercast.stream.connection.errors import StreamError

    # The user's settings are not read, so the demo can never write to a server of theirs.
    settings = Settings(detail=True, log_level="warning")
    configure_logging(settings)
    prepare(settings)
    console = Console(highlight=False)
    try:
        samples = load_samples()
        entries = interleave(samples)
        board = Board({sample.name: sample.title for sample in samples}, total=len(entries))
        with (
            _stop_on_signal() as stop,
            temporary_service(settings) as service,
            display(console, board, service, stay) as show,
        ):
            for frame in service.replay(entries, seconds, stop):
                show(frame)
                if frame.finished and not stay:
                    break
    except (StreamError, OSError) as error:
        fail(error)
    console.print(score_table(board))
    console.print("\nNext: `aftercast backtest FILE` scores your data; `aftercast run` serves it.")


@contextmanager
def _stop_on_signal() -> Iterator[threading.Event]:
    """The first signal asks for a clean stop; a second ends the process at once."""
    stop = threading.Event()

    def ask_to_stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop.set()

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    before = {number: signal.signal(number, ask_to_stop) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
