"""The program that reads a sheet: BOOK ROWS [SHEET]. It prints which sheet it read, or else why it could not.

calamine holds the whole rectangle of a sheet, so one stray cell far away can make it ask for more memory than
there is. It then aborts, which must not end the command without a word.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time, timedelta
from itertools import islice
from typing import Any

import msgpack

MAX_BYTES = 2 << 30
_SAMPLE_ROWS = 200
_KEY_COLUMNS = 2
_DIGITS = re.compile(r"[-+]?\d[-\d.,:/ T]*")


def _cell(value: Any) -> str | float:
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value if type(value) in (int, float) else str(value).strip()


def _rows(sheet: Any) -> Iterator[tuple[int, list[str | float]]]:
    """A cell that is merged down over several rows is in each of them."""
    merged = {(top, left): end for (top, left), (end, _) in sheet.merged_cell_ranges or () if end > top}
    tops = {top for top, _ in merged}
    #: By column: the last row that a merged cell covers, and that cell.
    running: dict[int, tuple[int, str | float]] = {}
    # Rows come from the sheet's first, but columns only from the first that is used.
    for line, values in enumerate(sheet.iter_rows() if sheet.start else (), 1):
        cells = [""] * sheet.start[1] + list(map(_cell, values))
        running = {place: held for place, held in running.items() if line - 1 <= held[0]}
        for place, (_, cell) in running.items() if cells.count("") < len(cells) else ():
            cells[place] = cell
        for place, cell in enumerate(cells) if line - 1 in tops else ():
            # A merged amount, such as an order's total, counts once. Years and codes come first in a row.
            if (line - 1, place) in merged and (
                isinstance(cell, str) or place < sheet.start[1] + _KEY_COLUMNS
            ):
                running[place] = merged[line - 1, place], cell
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield line, cells


def _has_numbers(cells: list[str | float]) -> bool:
    """They may be stored as text. Then it takes two, since a list of notes is numbered that way too."""
    return sum(bool(_DIGITS.fullmatch(cell)) if isinstance(cell, str) else 2 for cell in cells) > 1


def _choose(book: Any, wanted: str | None) -> tuple[Any, str]:
    """The sheet named, or else the first visible one with numbers; and what to tell the user."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [one for one in book.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
    names = [one.name for one in sheets if one.visible == SheetVisibleEnum.Visible]
    if wanted is not None:
        names = [one.name for one in sheets if one.name.strip().casefold() == wanted.strip().casefold()][:1]
    if not names:
        _end(f"has no sheet {wanted or 'to be seen'!r}; it has {', '.join(repr(one.name) for one in sheets)}")
    for name in names:
        sheet = book.get_sheet_by_name(name)
        rows = islice(_rows(sheet), _SAMPLE_ROWS)
        if sum(_has_numbers(cells) for _, cells in rows) > 1:
            break
    else:
        sheet = book.get_sheet_by_name(names[0])
    others = [repr(name) for name in names if name != sheet.name]
    unread = f" alone (--sheet reads another: {', '.join(others[:8])}{', ...' * (len(others) > 8)})"
    return sheet, f"the sheet {sheet.name!r}" + unread * bool(others)


def _end(message: str, status: int = 1) -> None:
    sys.stdout.buffer.write(message.encode(errors="replace"))
    sys.exit(status)


def main(path: str, rows: str, wanted: str | None = None) -> None:
    from python_calamine import CalamineError, CalamineWorkbook, PasswordError

    # Setting the memory limit fails if there is already a lower one, or the system has no such limits.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    try:
        sheet, note = _choose(CalamineWorkbook.from_path(path), wanted)
        with open(rows, "wb") as file:
            file.writelines(map(msgpack.packb, _rows(sheet)))
    except PasswordError:
        _end("is protected by a password; save it as CSV or xlsx without one")
    except OSError as error:
        _end(f"cannot be read through a temporary file ({error}); TMPDIR names its folder")
    except (SystemExit, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # A panic in Rust is no `Exception`.
        cause = error if isinstance(error, CalamineError) else "its reader failed"
        _end(f"is not a sound xlsx file or other workbook ({cause}); save it as CSV or xlsx")
    _end(note, 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
