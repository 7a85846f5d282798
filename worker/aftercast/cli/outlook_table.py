"""Outlooks as a table for a terminal, cut to a length that a person can read."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice

from rich.console import Console

from aftercast.backtest.csv_output import iso_times
from aftercast.cli.tables import add_row, make_table
from aftercast.cli.text import counted, number
from aftercast.outlook.request import column_names
from aftercast.outlook.result import OutlookColumns

#: The most series that are shown, and the most steps, which they share.
MAX_SERIES, MAX_ROWS = 10, 64
#: In characters: the space between columns, and the width to which a long name may be folded.
_GAP, _FOLDED_NAME = 2, 12


def print_outlooks(outlooks: Iterable[OutlookColumns], console: Console, flag: str = "--out CSV") -> None:
    """Uses all of `outlooks`, but keeps only those that it shows. `flag` is the way to get the rest."""
    remaining = iter(outlooks)
    shown = list(islice(remaining, MAX_SERIES))
    others = sum(1 for _ in remaining)
    if not shown:
        return
    rows = MAX_ROWS // len(shown)
    asked = list(shown[0].quantiles)
    quantiles = asked[: _quantiles_that_fit(shown, rows, console.width)]
    table = make_table(column_names(quantiles), ())
    for outlook in shown:
        for cells in _steps(outlook, rows, quantiles):
            add_row(table, cells)
        table.add_section()
    console.print(table)
    levels = " or ".join(f"{level * 100:g}%" for level in sorted({outlook.level for outlook in shown}))
    zones = {outlook.zone or "UTC" for outlook in shown}
    zone = zones.pop() if len(zones) == 1 else "local to each series"
    console.print(f"Times are {zone}. {levels} of values should fall between lower and upper.", style="dim")
    if quantiles != asked:
        console.print(f"There is no room for {counted(len(asked) - len(quantiles), 'more quantile')}.")
    if others or quantiles != asked or any(len(outlook) > rows for outlook in shown):
        console.print(f"{flag} writes every step of {len(shown) + others:,} series.", style="dim")


def _steps(outlook: OutlookColumns, rows: int, quantiles: Iterable[float]) -> Iterator[list[str]]:
    """Every step if there is room, or else the first ones and the last."""
    columns = outlook.forecast, outlook.lower, outlook.upper, *(outlook.quantiles[q] for q in quantiles)
    times, last = _short(iso_times(outlook)), len(outlook) - 1
    for i in (*range(min(rows - 1, last)), last):
        if i >= rows:
            yield ["", "...", *[""] * (1 + len(columns))]
        yield [outlook.series, times[i] or "-", str(i + 1), *(number(c[i], 5) for c in columns)]


def _quantiles_that_fit(shown: Sequence[OutlookColumns], rows: int, width: int) -> int:
    """How many quantile columns fit in `width`. With more, the table would cut digits off."""
    asked = shown[0].quantiles
    lines = [column_names(asked), *(cells for outlook in shown for cells in _steps(outlook, rows, asked))]
    name, *others = (max(map(len, column)) for column in zip(*lines, strict=True))
    edges = accumulate((_GAP + cells for cells in others), initial=min(name, _FOLDED_NAME))
    return sum(edge <= width for edge in list(edges)[len(column_names(())) :])


def _short(times: Sequence[str]) -> list[str]:
    """Without the zone, nor the seconds or the time of day where those are 0 throughout."""
    times = [re.sub(r"[+-]\d\d:\d\d$", "Z", time) for time in times]
    ending = next(e for e in ("T00:00:00Z", ":00Z", "Z") if all(t.endswith(e) for t in times if t))
    return [time.removesuffix(ending).replace("T", " ") for time in times]
