"""What `backtest` and `publish` tell the user about a file."""

import re
from typing import TYPE_CHECKING

from aftercast.cli.options import note
from aftercast.cli.text import counted

if TYPE_CHECKING:
    from aftercast.files.rejections import Rejections
    from aftercast.files.table import Table

_LISTED = 8
_DATE_IN_DIGITS = re.compile(r"(1[5-9]|20)\d\d((0[1-9]|1[0-2])([0-3]\d(\d{4}|\d{6})?)?)?")


def note_doubts(table: "Table") -> None:
    """Warn of what may be read otherwise than the user meant."""
    _note_ignored_columns(table)
    if table.first_time and _DATE_IN_DIGITS.fullmatch(table.first_time):
        note(
            f"warning: ts {table.first_time} is read as an epoch time. "
            "If it is a year or a date, write it in the form 1990-01 or 1990-01-31."
        )


def _note_ignored_columns(table: "Table") -> None:
    """An ignored column may be the user's times or series names under another heading."""
    if not table.ignored:
        return
    names = ", ".join(repr(name[:40]) for name in table.ignored[:_LISTED])
    message = f"warning: ignoring {counted(len(table.ignored), 'column')}: {names}"
    message += ", ..." if len(table.ignored) > _LISTED else "."
    if table.only_series is not None:
        message += " No column is named series, so the file is one series."
    if table.first_time is None:
        message += " No column is named ts, so each row is the next step."
    note(message)


def note_rejections(rejections: "Rejections", verb: str) -> None:
    if not rejections:
        return
    note(f"warning: {counted(len(rejections), 'row')} {verb}:")
    for reason, group in rejections.by_reason.items():
        first, *others = group.lines
        note(f"  {reason}: {counted(group.count, 'row')}. Line {first}: {group.message}")
        if others:
            more = ", ..." if group.count > len(group.lines) else ""
            note(f"    also line{'s' * (len(others) > 1)} {', '.join(map(str, others))}{more}")
