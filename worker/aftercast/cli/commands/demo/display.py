"""Shows the replay: redrawn in place on a terminal, line by line anywhere else."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, RenderableType
from rich.live import Live
from rich.text import Text

from aftercast.cli.commands.demo import view
from aftercast.cli.commands.demo.board import Board
from aftercast.cli.commands.demo.replay import Frame, Service
from aftercast.cli.commands.demo.spotlight import Spotlight

#: How many progress lines plain output has.
REPORTS = 5


@contextmanager
def display(
    console: Console, board: Board, service: Service, stay: bool
) -> Iterator[Callable[[Frame], None]]:
    """Yield a function that puts a frame on the board and shows it."""
    xadd = f"redis-cli -p {service.redis_port} XADD observations '*' series mine value 41.5"
    hints = [
        Text.assemble(("Try      ", "dim"), (xadd, "bold")),
        Text.assemble(("Page     ", "dim"), (f"{service.http_url}/", "bold")),
        Text.assemble(("Metrics  ", "dim"), f"{service.http_url}/metrics"),
    ]
    hints[-1].append("   Ctrl-C ends the demo" if stay else "   --stay keeps the demo running", "dim")
    if not console.is_terminal or console.is_dumb_terminal:
        console.print(*hints, sep="\n", soft_wrap=True)
        yield _Lines(console, board).show
        console.print()
        return

    spotlight = Spotlight(board, service.status)

    def screen(hints: list[Text]) -> RenderableType:
        return view.screen(board, spotlight.featured(), service.rejected, hints, *console.size)

    with Live(console=console, auto_refresh=False) as live:

        def draw(frame: Frame) -> None:
            for entry in frame.entries:
                board.add(entry)
            live.update(screen(hints), refresh=True)

        yield draw
        # The last frame stays on the screen, without addresses that no longer answer.
        live.update(screen([]))


class _Lines:
    def __init__(self, console: Console, board: Board) -> None:
        self._console = console
        self._board = board
        self._reports = 0

    def show(self, frame: Frame) -> None:
        board = self._board
        changed = {entry["series"]: board.add(entry) for entry in frame.entries}
        for track in changed.values():
            if not track.title:
                self._console.print(view.added_line(track), soft_wrap=True)
        reports = REPORTS if frame.finished else min(REPORTS, REPORTS * board.done // board.total)
        if reports > self._reports:
            self._reports = reports
            self._console.print(view.count(board, frame.rejected))
