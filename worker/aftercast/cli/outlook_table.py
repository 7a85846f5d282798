"""Outlooks as a table for a terminal, cut to a length that a person can read."""

from collections.abc import Iterable, Sequence
from itertools import islice

from rich.console import Console
from rich.table import Table

from aftercast.backtest.csv_output import iso_times
from aftercast.cli.tables import add_row, make_table
from aftercast.cli.text import number
from aftercast.outlook.request import quantile_name
from aftercast.outlook.result import OutlookColumns

#: The most series that are shown, and the most steps, which they share.
MAX_SERIES, MAX_ROWS = 10, 64


def print_outlooks(outlooks: Iterable[OutlookColumns], console: Console) -> None:
    """Uses all of `outlooks`, but keeps only those that it shows."""
    remaining = iter(outlooks)
    shown = list(islice(remaining, MAX_SERIES))
    others = sum(1 for _ in remaining)
    if not shown:
        return
    rows = MAX_ROWS // len(shown)
    quantiles = map(quantile_name, shown[0].quantiles)
    table = make_table(("series", "ts", "step", "forecast", "lower", "upper", *quantiles), ())
    for outlook in shown:
        _add_steps(table, outlook, rows)
        table.add_section()
    console.print(table)
    levels = " or ".join(f"{level * 100:g}%" for level in sorted({outlook.level for outlook in shown}))
    console.print(f"Times are UTC. {levels} of values should fall between lower and upper.", style="dim")
    if others or any(len(outlook) > rows for outlook in shown):
        console.print(f"--out CSV writes every step of {len(shown) + others:,} series.", style="dim")


def _add_steps(table: Table, outlook: OutlookColumns, rows: int) -> None:
    """Every step if there is room, or else the first ones and the last."""
    columns = outlook.forecast, outlook.lower, outlook.upper, *outlook.quantiles.values()
    times, last = _short(iso_times(outlook)), len(outlook) - 1
    for i in (*range(min(rows - 1, last)), last):
        if i >= rows:
            add_row(table, ["", "..."], style="dim")
        add_row(table, [outlook.series, times[i] or "-", str(i + 1), *(number(c[i], 5) for c in columns)])


def _short(times: Sequence[str]) -> list[str]:
    """Without the zone, nor the seconds or the time of day where those are 0 throughout."""
    ending = next(e for e in ("T00:00:00Z", ":00Z", "Z") if all(t.endswith(e) for t in times if t))
    return [time.removesuffix(ending).replace("T", " ") for time in times]
