"""The live screen, which fits 80 by 24, and the score table."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from rich import box
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from aftercast.cli.commands.demo.board import HISTORY, Board, Point, Prediction, Track
from aftercast.cli.text import number, percent, printable

BARS = "▁▂▃▄▅▆▇█"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
LINES_PER_SERIES = 3
PROGRESS = 20
#: The widths of a row's label, its numbers and its weights; the sparkline gets what is left.
LABEL, NUMBERS, WEIGHTS = 10, 25, 22
#: The most series of the user's that the score table lists.
MAX_ADDED = 10


def screen(board: Board, rejected: int, hints: Sequence[Text], width: int, height: int) -> RenderableType:
    """One frame. On a short screen the user's newest series pushes out a replayed one."""
    room = max(1, (height - len(hints) - 4) // LINES_PER_SERIES)
    added = board.added[: max(1, room - len(board.replayed))]
    tracks = board.replayed[: room - len(added)] + added
    spark = min(HISTORY, max(4, width - LABEL - NUMBERS - WEIGHTS - 1))
    grid = Table.grid(
        Column(width=LABEL + spark + NUMBERS, no_wrap=True),
        Column(width=WEIGHTS, no_wrap=True),
        padding=(0, 1),
    )
    grid.add_row(Text("each outcome against its forecast and 95% interval"), "leading weights", style="dim")
    for track in tracks:
        leaders = [
            _weight(name, weight) for name, weight in track.weights()[:LINES_PER_SERIES] if weight >= 0.005
        ]
        for i, line in enumerate([_heading(track), *_comparison(list(track.steps)[-spark:], spark)]):
            grid.add_row(line, leaders[i] if i < len(leaders) else "")
    return Group(_progress(board, rejected), Text(), grid, Text(), *hints)


def count(board: Board, rejected: int) -> Text:
    refusals = f", {rejected:,} rejected" if rejected else ""
    return Text.assemble(f"{board.done:,} of {board.total:,} forecasts", (refusals, "yellow"))


def added_line(track: Track) -> Text:
    """A series of the user's, for output that is not a terminal."""
    return Text(f"{printable(track.name)}: next forecast {_number(track.standing.point)}")


def score_table(board: Board) -> RenderableType:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column("series", no_wrap=True, max_width=16)
    for heading in ("n", "MAE/naive", "RMSE/naive", "in interval"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("leader", no_wrap=True, max_width=22)
    for track in board.replayed + board.added[:MAX_ADDED]:
        if track.newest:
            score = track.score
            table.add_row(
                Text(printable(track.name)),
                f"{int(track.newest['n']):,}",
                _relative(score.relative_mae),
                _relative(score.relative_rmse),
                percent(score.coverage),
                Text(printable(track.newest["leader"])),
            )
    note = "Every value is scored against the forecast published before it arrived.\n"
    note += "Below 1 beats the naive forecast, which repeats the last value."
    return Group(table, Text(), Text(note, "dim"))


def _progress(board: Board, rejected: int) -> Text:
    filled = PROGRESS * board.done // board.total
    bar = Text.assemble(("━" * filled, "green"), ("─" * (PROGRESS - filled), "dim"))
    return Text.assemble(("Aftercast ", "bold"), bar, " ", count(board, rejected), no_wrap=True)


def _heading(track: Track) -> Text:
    name = Text(printable(track.name), "bold" if track.title else "bold magenta")
    name.truncate(24, overflow="ellipsis")
    if not track.title:
        return Text.assemble(name, ("  yours, next forecast ", "dim"), _number(track.standing.point))
    day = (EPOCH + timedelta(milliseconds=float(track.newest["ts"]))).date() if track.newest else ""
    return Text.assemble(name, " " * (LABEL - len(name)), str(day), (f"  {track.title}", "dim"))


def _comparison(steps: list[Point], width: int) -> tuple[Text, Text]:
    """Outcomes above their forecasts, on one scale. An outcome outside its interval is red."""
    outcomes, forecasts = Text(), Text()
    if steps:
        low, high = min(step.value for step in steps), max(step.value for step in steps)
        for step in steps:
            outcomes.append(_bar(step.value, low, high), "red" if _missed(step) else "cyan")
            forecasts.append(_bar(step.forecast.point, low, high), "yellow")
        last = steps[-1]
        blank = " " * (width - len(steps))
        outcomes.append(f"{blank} {_number(last.value):>7}")
        outcomes.append(" outside" if _missed(last) else "", "red")
        forecasts.append(f"{blank} {_number(last.forecast.point):>7}")
        forecasts.append(_interval(last.forecast), "dim")
    return Text.assemble((" outcome  ", "dim"), outcomes), Text.assemble((" forecast ", "dim"), forecasts)


def _missed(step: Point) -> bool:
    return step.value < step.forecast.lower or step.value > step.forecast.upper


def _bar(value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return " "
    share = (value - low) / (high - low) if high > low else 0.5
    return BARS[round(min(1.0, max(0.0, share)) * (len(BARS) - 1))]


def _interval(forecast: Prediction) -> str:
    return "" if math.isnan(forecast.lower) else f" {_number(forecast.lower)} to {_number(forecast.upper)}"


def _weight(name: str, weight: float) -> Text:
    return Text.assemble((f"{weight:>4.0%} ", "green"), printable(name))


def _number(value: float) -> str:
    """Four significant digits, trailing zeros kept, so that a changing number holds still."""
    return f"{value:#.4g}" if 0.001 <= abs(value) < 999.9 else number(value, digits=4)


def _relative(ratio: float) -> Text:
    return Text("-") if math.isnan(ratio) else Text(f"{ratio:.3f}", "green" if ratio < 1 else "")
