"""Outlooks as a table for a terminal, cut to a length that a person can read."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, islice
from typing import Any

from numpy.typing import NDArray
from rich.console import Console

from aftercast.backtest.csv_output import iso_times
from aftercast.cli.tables import add_row, make_table
from aftercast.cli.text import counted, number, printable
from aftercast.outlook.result import OutlookColumns

#: The most series that are shown, and the most steps, which they share.
MAX_SERIES, MAX_ROWS = 10, 64
#: In characters: the space between columns, and the width to which a long name may be folded.
_GAP, _FOLDED_NAME = 2, 12

Columns = dict[str, NDArray[Any]]


def print_outlooks(outlooks: Iterable[OutlookColumns], console: Console, flag: str = "--out FILE") -> None:
    """Uses all of `outlooks`, but keeps only those that it shows. `flag` is the way to get the rest."""
    remaining = iter(outlooks)
    shown = list(islice(remaining, MAX_SERIES))
    others = sum(1 for _ in remaining)
    if not shown:
        return
    rows = MAX_ROWS // len(shown)
    totals, further = (
        shown[0].counts is not None,
        [replace(outlook, effects=None).numbers() for outlook in shown],
    )
    first = ["steps"] * totals + ["forecast", "lower", "upper"]
    own = [{name: columns.pop(name) for name in first} for columns in further]
    left_out = {"column": _print_table(shown, own, further, rows, console)}
    if shown[0].effects is not None:
        names = list(
            dict.fromkeys(name for o in shown for name, part in (o.effects or {}).items() if part.any())
        )
        parts = [outlook.explained(names) for outlook in shown]
        own = [
            {"forecast": o.forecast, "baseline": p.pop("baseline")} for o, p in zip(shown, parts, strict=True)
        ]
        console.print()
        left_out["effect"] = _print_table(shown, own, parts, rows, console)
    levels = " or ".join(f"{level * 100:g}%" for level in sorted({outlook.level for outlook in shown}))
    zones = {outlook.zone or "UTC" for outlook in shown}
    zone = zones.pop() if len(zones) == 1 else "local to each series"
    what = "totals" if totals else "values"
    console.print(f"Times are {zone}. {levels} of {what} should fall between lower and upper.", style="dim")
    for noun in filter(left_out.__getitem__, left_out):
        console.print(f"There is no room for {counted(left_out[noun], f'more {noun}')}.")
    if others or any(left_out.values()) or any(len(outlook) > rows for outlook in shown):
        console.print(f"{flag} writes every step of {len(shown) + others:,} series.", style="dim")


def _print_table(
    shown: Sequence[OutlookColumns], own: list[Columns], further: list[Columns], rows: int, console: Console
) -> int:
    """Each outlook's `own` columns, and as many `further` ones as fit without cutting digits off.

    Returns how many are left out.
    """
    heads = ["series", "ts", "step", *own[0], *further[0]]
    sections = [
        list(_steps(outlook, rows, [*first.values(), *rest.values()]))
        for outlook, first, rest in zip(shown, own, further, strict=True)
    ]
    name, *others = (max(map(len, column)) for column in zip(heads, *chain(*sections), strict=True))
    edges = accumulate((_GAP + cells for cells in others), initial=min(name, _FOLDED_NAME))
    fitting = max(sum(edge <= console.width for edge in edges), len(heads) - len(further[0]))
    table = make_table(list(map(printable, heads[:fitting])), ())
    for section in sections:
        for cells in section:
            add_row(table, cells[:fitting])
        table.add_section()
    console.print(table)
    return len(heads) - fitting


def _steps(outlook: OutlookColumns, rows: int, columns: list[NDArray[Any]]) -> Iterator[list[str]]:
    """Every step if there is room, or else the first ones and the last."""
    times, last = outlook.dates() if outlook.dated else _short(iso_times(outlook)), len(outlook) - 1
    steps = outlook.step
    for i in (*range(min(rows - 1, last)), last):
        if i >= rows:
            yield ["", "...", *[""] * (1 + len(columns))]
        yield [outlook.series, times[i] or "-", str(steps[i]), *(number(c[i], 5) for c in columns)]


def _short(times: Sequence[str]) -> list[str]:
    """Without the zone, nor the seconds or the time of day where those are 0 throughout."""
    times = [re.sub(r"[+-]\d\d:\d\d$", "Z", time) for time in times]
    ending = next(e for e in ("T00:00:00Z", ":00Z", "Z") if all(t.endswith(e) for t in times if t))
    return [time.removesuffix(ending).replace("T", " ") for time in times]
