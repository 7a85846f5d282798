"""The live screen, which fits 80 by 24, and the score table."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from rich import box
from rich.console import Group, RenderableType
from rich.table import Column, Table
from rich.text import Text

from aftercast.cli.commands.demo import chart
from aftercast.cli.commands.demo.board import HISTORY, Board, Flag, Point, Prediction, Track
from aftercast.cli.commands.demo.spotlight import Featured
from aftercast.cli.text import number, percent, printable
from aftercast.engine.series_copy import SeriesCopy
from aftercast.entries.timestamps import format_time

BARS = "▁▂▃▄▅▆▇█"
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
PROGRESS = 20
#: The widths of a row's label, its numbers and its leading model; the sparkline gets what is left.
LABEL, NUMBERS, WEIGHTS = 10, 33, 22
#: The width of the chart's scale, and the least and most lines of its canvas.
SCALE, SHORTEST, TALLEST = 8, 4, 20
#: The most series of the user's that the score table lists.
MAX_ADDED = 10


def screen(
    board: Board, featured: Featured | None, rejected: int, hints: Sequence[Text], width: int, height: int
) -> RenderableType:
    """One frame: a chart of one series, and a line for each. A short screen loses the chart first."""
    room = max(1, height - len(hints) - 4)
    added = board.added[: max(1, room - len(board.replayed) - TALLEST)]
    tracks = board.replayed[: room - len(added)] + added
    canvas = min(TALLEST, room - len(tracks) - 3)
    drawn: list[Text] = []
    if canvas >= SHORTEST:
        drawn = _chart(featured, min(width, 160), canvas) if featured else [Text()] * (canvas + 2)
        drawn.append(Text())
    caught = flag_line(board.flags[-1]) if board.flags else Text()
    caught.truncate(width, overflow="ellipsis")
    return Group(_progress(board, rejected), caught, *drawn, _rows(tracks, width), Text(), *hints)


def count(board: Board, rejected: int) -> Text:
    refusals = f", {rejected:,} rejected" if rejected else ""
    return Text.assemble(f"{board.done:,} of {board.total:,} forecasts", (refusals, "yellow"))


def added_line(track: Track) -> Text:
    """A series of the user's, for output that is not a terminal."""
    return Text(f"{printable(track.name)}: next forecast {_number(track.standing.point)}")


def flag_line(flag: Flag) -> Text:
    numbers = f"{number(flag.step.value, 4)}, where {number(flag.step.forecast.point, 4)} was forecast"
    return Text(f"Anomaly in {printable(flag.series)} at {format_time(flag.ts)}: {numbers}", "red")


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
    caught = [Text(), *map(flag_line, board.flags)] if board.flags else []
    return Group(table, Text(), Text(note, "dim"), *caught)


def _progress(board: Board, rejected: int) -> Text:
    filled = PROGRESS * board.done // board.total
    bar = Text.assemble(("━" * filled, "green"), ("─" * (PROGRESS - filled), "dim"))
    return Text.assemble(("Aftercast ", "bold"), bar, " ", count(board, rejected), no_wrap=True)


def _chart(featured: Featured, width: int, height: int) -> list[Text]:
    """A heading, the canvas beside its scale, and the dates."""
    track, copy, steps, outlook = featured
    fan = chart.FanChart(copy.values(), outlook, steps, max(6, width - SCALE - 1), height)
    heading = Text.assemble(_name(track, 24), (f"  {track.title or 'yours'}", "dim"))
    key = Text("compiling the outlook, once only", "dim")
    if outlook:
        inner, outer = chart.band(chart.INNER), chart.band(chart.OUTER)
        key = Text.assemble(
            chart.median("⠒⠒"), " outlook  ", inner, inner, " 50%  ", outer, outer, f" {outlook.level:.0%}"
        )
    heading.append(" " * max(2, width - 1 - heading.cell_len - key.cell_len)).append_text(key)
    labels = [f"{_number(fan.high)} ┤", *["│"] * (height - 2), f"{_number(fan.low)} ┤"]
    canvas = [
        Text.assemble((f"{label if len(label) <= SCALE else '┤':>{SCALE}}", "dim"), line)
        for label, line in zip(labels, fan.lines(), strict=True)
    ]
    first, now, last = (_when(copy, step) for step in (-fan.back, 0, steps))
    dates = f"{'':{SCALE}}{first:<{fan.now - 1 - len(now)}}{now}┘"
    lines = [heading, *canvas, Text(dates + last.rjust(width - 1 - len(dates)), "dim")]
    for line in lines:
        line.truncate(width)
    return lines


def _when(copy: SeriesCopy, step: int) -> str:
    """A step's date; its time of day if steps are short; its distance if the series has no step."""
    if copy.step.microseconds:
        with suppress(ValueError, OverflowError):
            time = copy.coming(step)[0][-1] if step > 0 else copy.past_times(1 - step)[0]
            moment = EPOCH + timedelta(microseconds=time)
            return f"{moment:%H:%M:%S}" if copy.step.microseconds < 600e6 else moment.date().isoformat()
    return f"{step:+} steps" if step else "now"


def _rows(tracks: list[Track], width: int) -> Table:
    """Each series' latest values, where one outside its interval is red, and its next forecast."""
    spark = min(HISTORY, max(4, width - LABEL - NUMBERS - WEIGHTS - 1))
    grid = Table.grid(
        Column(width=LABEL + spark + NUMBERS, no_wrap=True),
        Column(width=WEIGHTS, no_wrap=True),
        padding=(0, 1),
    )
    grid.add_row(
        f"{'':{LABEL}}{'values':{spark}}{'last':>8}{'next':>8} 95% interval", "leading weight", style="dim"
    )
    for track in tracks:
        line = _name(track, LABEL - 1 if track.title else LABEL + spark // 2)
        line.append(" " * max(1, LABEL - line.cell_len))
        room = LABEL + spark - line.cell_len
        if steps := list(track.steps)[-room:]:
            low, high = min(step.value for step in steps), max(step.value for step in steps)
            for step in steps:
                line.append(_bar(step.value, low, high), "red" if _missed(step) else "cyan")
            line.append(f"{'':{room - len(steps)}} {_number(steps[-1].value):>7}")
            line.append(f" {_number(track.standing.point):>7}", "yellow")
            line.append(_interval(track.standing), "dim")
        grid.add_row(line, *(_weight(*leader) for leader in track.weights()[:1]))
    return grid


def _name(track: Track, most: int) -> Text:
    name = Text(printable(track.name), "bold" if track.title else "bold magenta")
    name.truncate(most, overflow="ellipsis")
    return Text.assemble(name)


def _missed(step: Point) -> bool:
    return step.value < step.forecast.lower or step.value > step.forecast.upper


def _bar(value: float, low: float, high: float) -> str:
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
