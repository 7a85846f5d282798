"""What the commands that give an outlook share: loading its kernels, and its table for the terminal."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from aftercast.cli.options import note
from aftercast.cli.text import number

if TYPE_CHECKING:
    from rich.table import Table

    from aftercast.outlook.result import OutlookColumns


def prepare_outlook(say: Callable[[str], None] = note) -> None:
    """Load the outlook's kernels, explaining the wait if they have to be compiled."""
    from aftercast.outlook import compute

    compiled: list[str] = []

    def announce(kernel: str) -> None:
        if not compiled:
            say("Compiling the outlook's kernels. This takes some seconds, the first time only.")
        compiled.append(kernel)

    compute.prepare_outlook(announce)


def outlook_table(outlook: "OutlookColumns") -> "Table":
    """A row for each step."""
    from aftercast.cli.tables import make_table
    from aftercast.entries.timestamps import format_time
    from aftercast.outlook.request import quantile_name

    columns = [outlook.ts, outlook.forecast, outlook.lower, outlook.upper, *outlook.quantiles.values()]
    rows = (
        [format_time(ts), str(step), *map(number, numbers)]
        for step, (ts, *numbers) in enumerate(zip(*(column.tolist() for column in columns), strict=True), 1)
    )
    headings = ("ts", "step", "forecast", "lower", "upper", *map(quantile_name, outlook.quantiles))
    return make_table(headings, rows)
