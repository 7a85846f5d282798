"""The columns that could hold a table's times, going by their cells alone."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aftercast.files.layout.column_roles import Columns
from aftercast.files.layout.time_columns import in_order, names_part, part_named, regularity
from aftercast.files.spelling import known_names
from aftercast.files.spelling.dates import (
    DIGITS,
    EXCEL_DATE,
    NUMBER,
    YEAR_AND_NUMBER,
    is_date_in_digits,
    parse_date,
    plain_digits,
)

#: The most columns that are tried as the start of a time.
_MOST_TRIED = 4
#: Under one of these headings, no other column's dates are tried.
_OWN_HEADINGS = ("ts", "timestamp", "datetime", "ds", "date")
#: Each part of a time in turn: its least and greatest number, and how many different ones show it whole.
_CYCLES = {"month": (1, 12, 12), "day": (1, 31, 28), "hour": (0, 25, 23), "minute": (0, 59, 2)}
_GROUP = re.compile(
    r"dept|department|region|branch|filiale|zone|district|area|category|class|group|team|ward"
)


class TimeGuess(NamedTuple):
    #: The largest part first.
    places: list[int]
    #: False if it could well be something else: twelve stores for months, or a count near 2,000 for years.
    sure: bool = True


def guess_times(columns: Columns) -> Iterator[TimeGuess]:
    """Other times than those that the headings suggest."""
    free = [i for i in range(columns.width) if columns.cells[i] and not columns.is_settled(i)]
    numeric = {*columns.values, *columns.known, *(i for i in free if columns.kinds[i] == "number")}
    starts = [i for i in free if columns.kinds[i] == "date" or _counts_time(columns, i)][:_MOST_TRIED]
    if columns.time and columns.key(columns.time[0]) in _OWN_HEADINGS:
        starts = []
    for start in dict.fromkeys([i for i in columns.time[:1] if columns.cells[i]] + starts):
        is_short = (
            len(plain_digits(columns.cells[start][0]).partition(".")[0]) < 6
            and columns.kinds[start] == "number"
        )
        guesses = [TimeGuess([start], sure=not is_short), *_finer(columns, start, free)]
        if len(set(columns.cells[start])) == 1 and columns.kinds[start] == "number":
            del guesses[0]  # One number is no sign of a time, unless further parts follow.
        for guess in guesses:
            if not set(guess.places) <= set(columns.time) and numeric - set(guess.places):
                yield guess


def _counts_time(columns: Columns, place: int) -> bool:
    """Whether its numbers are dates in digits, or else run evenly in the range of some kind of time."""
    if columns.kinds[place] != "number" or not any(map(_may_be_time, columns.cells[place][:3])):
        return False
    cells = list(filter(NUMBER.fullmatch, map(plain_digits, columns.cells[place])))
    if 2 * len(cells) <= len(columns.cells[place]):
        return False
    if sum(map(bool, map(DIGITS.fullmatch, cells))) > 0.9 * len(cells) and (
        len(cells[0]) > 6 or len(set(cells)) > 9
    ):
        return True
    if not in_order(numbers := np.array(cells, float)):
        return False
    gaps = np.diff(np.unique(numbers))
    if all(map(YEAR_AND_NUMBER.fullmatch, cells)) or (not place and all(map(EXCEL_DATE.fullmatch, cells))):
        return len(gaps) > 9 and regularity(gaps) > 0.7 and np.median(gaps) in (1, 7, 30, 31)
    return all(map(is_date_in_digits, cells)) and regularity(gaps) > 0.7


def _may_be_time(cell: str) -> bool:
    """A quick look, for tables of many columns."""
    return bool(
        is_date_in_digits(plain_digits(cell)) or YEAR_AND_NUMBER.fullmatch(cell) or EXCEL_DATE.fullmatch(cell)
    )


def _finer(columns: Columns, start: int, free: list[int]) -> Iterator[TimeGuess]:
    """The start with one further part after another, each from the next column that has that part's range."""
    first, places = columns.cells[start][0], [start]
    if re.fullmatch(r"\d{4}(\.0)?", first):
        parts = list(_CYCLES)
    elif ":" not in first.removesuffix("00:00:00") and (parse_date(first, "dmy") or parse_date(first, "mdy")):
        parts = ["hour", "minute"]
    else:
        parts = ["hour", "minute"] * (len(first) == 8 and first.isdigit())
    for part in parts:
        times = set(zip(*(columns.cells[place] for place in places), strict=False))
        if 1.5 * len(times) > columns.sampled:  # Only a time that repeats can lack a part.
            return
        beside = [i for i in (max(places) + 1, min(places) - 1) if i in free]
        worded = [i for i in (free if part == "month" else beside) if names_part(columns.cells[i], part)]
        found = worded or [i for i in beside if _may_count(columns, i, part)]
        if not (found := [i for i in found if i not in places]):
            return
        places = [*places, found[0]]
        if worded:
            yield TimeGuess(places)
        elif _covers(numbers := set(map(int, columns.cells[found[0]])), part):
            heading = columns.key(found[0])
            named = not heading or any(map(part_named, heading.split("_")))
            yield TimeGuess(places, named or len(places) > 2 or 0 in numbers)


def _may_count(columns: Columns, place: int, part: str) -> bool:
    """Whether its numbers are in the part's range, and go round by one same step."""
    (low, high, _), key, cells = _CYCLES[part], columns.key(place), columns.cells[place]
    is_label = key in known_names.LABELS or known_names.LIKE_LABEL.fullmatch(key) or _GROUP.fullmatch(key)
    if is_label and not any(map(part_named, key.split("_"))):
        return False
    if not all(cell.isdecimal() and len(cell) < 3 and low <= int(cell) <= high for cell in cells):
        return False
    steps = np.diff(np.array(cells, int)) % 60
    return regularity(steps[steps > 0].astype(float)) > 0.7


def _covers(numbers: set[int], part: str) -> bool:
    if part == "minute":
        return len(numbers) > 1 and set(np.diff(sorted(numbers))) == {60 // len(numbers)}
    return len(numbers) >= _CYCLES[part][2]
