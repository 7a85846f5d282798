"""Progress of a long command, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from aftercast.cli.options import note
from aftercast.cli.text import printable

#: Away from a terminal, a line is written this often.
_LOG_SECONDS = 10.0


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Gives a function to call, as often as one likes, with how far the work has come."""
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    from aftercast.cli.tables import open_console

    console = open_console(stderr=True)
    if console.is_terminal:
        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
            task = display.add_task("Starting", total=None)
            yield lambda text: display.update(task, description=printable(text))
        return
    last = time.monotonic()

    def log(text: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_SECONDS:
            last = time.monotonic()
            note(printable(text))

    yield log
