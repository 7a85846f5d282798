"""Tables for the terminal. Cells are never read as markup."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from aftercast.cli.text import printable

_TEXT_COLUMNS = frozenset({"series", "model", "leader", "ts", "shadow rule", "model or rule"})
_UNLIMITED = 10_000


def open_console(stderr: bool = False) -> Console:
    """A console that interprets nothing, and wraps nothing when it writes to a pipe."""
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _UNLIMITED
    return console


def make_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """When room is short, names fold and numbers stay whole."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        if heading in _TEXT_COLUMNS:
            table.add_column(heading, overflow="fold", no_wrap=heading == "ts")
        else:
            table.add_column(heading, justify="right", no_wrap=True)
    for row in rows:
        add_row(table, row)
    return table


def add_row(table: Table, row: Sequence[str], style: str | None = None) -> None:
    table.add_row(*(Text(printable(cell)) for cell in row), style=style)
