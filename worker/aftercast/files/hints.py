"""What the user says about a file, where its content does not."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Hints:
    """Each field is a command-line flag. Whatever is left out is detected."""

    time_column: Sequence[str] = ()
    value_column: Sequence[str] = ()
    series_column: Sequence[str] = ()
    day_first: bool | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    timezone: str | None = None
    #: The names of those that the settings list. The table need not have them all.
    regressors: Sequence[str] = ()
    #: Whether the table is one of plans alone, whose values are not wanted. It need have no `series_column`.
    future: bool = False
