"""The rows of an xlsx workbook."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time

from openpyxl import Workbook, load_workbook

from aftercast.files import FileError
from aftercast.files.numbers import Exact
from aftercast.files.source import Source


def choose_sheet(source: Source, wanted: str | None) -> tuple[str, bool]:
    """The sheet named, or else the first visible one with numbers; and whether we chose among several."""
    with _open(source) as book:
        names = [sheet.title for sheet in book.worksheets]
        if wanted is None:
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in visible:
                sheet.reset_dimensions()
                rows = sheet.iter_rows(max_row=200, values_only=True)
                if sum(any(isinstance(cell, int | float) for cell in row) for row in rows) > 1:
                    return sheet.title, len(visible) > 1
            return visible[0].title, len(visible) > 1
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name, False
    raise FileError(f"{source.label} has no sheet {wanted!r}; it has {', '.join(map(repr, names))}")


def read_sheet(source: Source, name: str) -> Iterator[tuple[int, list[str]]]:
    with _open(source) as book:
        sheet = book[name]
        # Some programs record a wrong size, which would cut the table short.
        sheet.reset_dimensions()
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            if any(cells := list(map(_text, values))):
                yield line, cells


@contextmanager
def _open(source: Source) -> Iterator[Workbook]:
    warnings.filterwarnings("ignore", module="openpyxl")
    try:
        with source.open() as binary, closing(load_workbook(binary, read_only=True, data_only=True)) as book:
            yield book
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise FileError(
            f"{source.label} is a zip archive but not a sound xlsx file ({error}); save it as CSV or xlsx"
        ) from None


def _text(value: object) -> str:
    if isinstance(value, datetime | date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(value)
    return "" if value is None else str(value).strip()
