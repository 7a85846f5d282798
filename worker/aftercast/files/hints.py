"""What the user says about a file, where its content does not."""

from collections.abc import Sequence
from dataclasses import dataclass

NO_COLUMN = "0"


@dataclass(frozen=True, slots=True)
class Hints:
    """Each field is a command-line flag. Whatever is left out is detected."""

    #: For the times and the series' names, NO_COLUMN says that there are none.
    time_column: Sequence[str] = ()
    value_column: Sequence[str] = ()
    series_column: Sequence[str] = ()
    #: 0 says that there is no header.
    header_line: int | None = None
    time_format: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    #: Whether the rows are events, to be added up.
    events: bool = False
    #: The names of those that the settings list. The table need not have them all.
    regressors: Sequence[str] = ()
    #: Whether the table is one of plans alone, whose values are not wanted. It need have no `series_column`.
    future: bool = False
    #: Whether the table is a data frame. It may have one row, so only headings show what counts rows.
    frame: bool = False
