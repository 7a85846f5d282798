"""The columns that could hold a table's times: one that starts a time, and those with its further parts."""

import re
from collections.abc import Iterator
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from aftercast.files.layout.first_cells import FirstCells
from aftercast.files.layout.time_columns import in_order, names_months, part_named, regularity
from aftercast.files.spelling import known_names
from aftercast.files.spelling.dates import (
    DIGITS,
    EXCEL_DATE,
    MONTHS,
    NUMBER,
    YEAR_AND_NUMBER,
    by_format,
    is_date_in_digits,
    plain_digits,
)
from aftercast.files.spelling.numbers import is_number

#: The most columns that are tried as the start of a time for their cells alone.
_MOST_TRIED = 4
#: Under one of these headings any number is a time, and no other column is tried.
_OWN_HEADINGS = ("ts", "timestamp", "datetime", "ds", "date", "datum", "epoch")
#: Each part of a time in turn: its least and greatest number, and how many different ones show it whole.
_CYCLES = {"month": (1, 12, 12), "day": (1, 31, 28), "hour": (0, 25, 23), "minute": (0, 59, 2)}
#: In a part's place, a count to one of these could be quarters or weeks, or a day's equal periods.
_OTHER_COUNTS = {"month": (4, 52, 53), "hour": (48, 96)}
_CLOCK = re.compile(r"\d\d?(:\d\d.*| ?[ap]m)?|\d{3,4}", re.IGNORECASE)
_CODED_PERIOD = re.compile(r"[MQ]\d\d?")
#: Headings under which a count is no part of a time.
_GROUP = re.compile(
    r"dept|department|region|branch|filiale|zone|district|area|category|class|group|team|ward"
)


class TimeGuess(NamedTuple):
    #: The largest part first.
    places: list[int]
    #: False if it could well be something else: twelve stores for months, or a count near 2,000 for years.
    sure: bool = True


def guess_times(table: FirstCells, free: list[int], time_format: str | None) -> Iterator[TimeGuess]:
    """Among the `free` columns, the likeliest first. That one has no columns if none plainly holds times."""
    if time_format:
        yield TimeGuess(next(([i] for i in free if _fits(table.cells[i][:20], time_format)), []))
        return
    if (first := next(_plain_starts(table, free), None)) is None:
        yield TimeGuess([])
    else:
        yield from _in_parts(table, first, free)
        if table.keys[first] in _OWN_HEADINGS:
            return
    others = (i for i in free if i != first and (table.kinds[i] == "date" or _counts_time(table, i)))
    if first is not None and table.kinds[first] == "date":
        # Bare numbers displace written dates only if they tell more rows apart.
        least = len(set(table.cells[first]))
        others = (
            i for i in others if table.kinds[i] == "date" or least == 1 or len(set(table.cells[i])) > least
        )
    for start in sorted(islice(others, _MOST_TRIED), key=lambda i: _is_short(table, i)):
        guesses = _in_parts(table, start, free)
        if table.kinds[start] == "number" and len(set(table.cells[start])) == 1:
            # One number is no sign of a time, unless further parts follow.
            guesses = (guess for guess in guesses if guess.places[1:])
        yield from guesses


def holds_times(table: FirstCells, place: int) -> bool:
    if table.kinds[place] != "number":
        return table.kinds[place] == "date"
    return all(is_date_in_digits(cell) for cell in table.cells[place] if is_number(cell))


def _fits(cells: list[str], time_format: str) -> bool:
    return 2 * sum(bool(by_format(cell, time_format)) for cell in cells) > len(cells)


def _plain_starts(table: FirstCells, free: list[int]) -> Iterator[int]:
    """The columns whose heading or spelling says that they hold times, the clearest first."""
    for place in table.headed(known_names.TIME, free):
        key, is_numeric = table.keys[place], table.kinds[place] == "number"
        numbers_do = key in _OWN_HEADINGS or all(map(EXCEL_DATE.fullmatch, table.cells[place]))
        if key == "ts" or holds_times(table, place) or (is_numeric and numbers_do):
            yield place
    yield from (i for i in free if table.kinds[i] == "date")
    timelike = (i for i in free if known_names.LIKE_TIME.search(table.keys[i]))
    yield from (i for i in timelike if holds_times(table, i) and len(table.cells[i][0]) > 5)
    # Bare digits count only in the first column of numbers, in order, and if it is not the only one.
    numeric = [i for i in free if table.kinds[i] == "number"]
    for place in numeric[:1] if table.kinds.count("number") > 1 else ():
        digits = list(filter(is_number, table.cells[place]))
        if (
            sorted(digits) in (digits, digits[::-1])
            and holds_times(table, place)
            and not _measures(table, place)
        ):
            yield place


def _counts_time(table: FirstCells, place: int) -> bool:
    """Whether its numbers are dates in digits, or else run evenly in the range of some kind of time."""
    if table.kinds[place] != "number" or not any(map(_may_be_time, table.cells[place][:3])):
        return False
    if _measures(table, place):
        return False
    cells = list(filter(NUMBER.fullmatch, map(plain_digits, table.cells[place])))
    if 2 * len(cells) <= len(table.cells[place]):
        return False
    in_digits = sum(map(bool, map(DIGITS.fullmatch, cells))) > 0.9 * len(cells)
    if in_digits and (len(cells[0]) > 6 or len(set(cells)) > 9):
        return True
    numbers = np.array(cells, float)
    gaps = np.abs(np.diff(numbers))
    if not in_order(numbers) or regularity(gaps := gaps[gaps > 0]) <= 0.7:
        return False
    if all(map(YEAR_AND_NUMBER.fullmatch, cells)) or (not place and all(map(EXCEL_DATE.fullmatch, cells))):
        return len(set(cells)) > 10 and np.median(gaps) in (1, 7, 30, 31)
    return all(map(is_date_in_digits, cells))


def _may_be_time(cell: str) -> bool:
    """A quick look, for tables of many columns."""
    return bool(
        is_date_in_digits(plain_digits(cell)) or YEAR_AND_NUMBER.fullmatch(cell) or EXCEL_DATE.fullmatch(cell)
    )


def _is_short(table: FirstCells, place: int) -> bool:
    """Whether it has numbers of so few digits, as years have, that they could well be measurements."""
    cells = table.cells[place]
    return table.kinds[place] == "number" and len(plain_digits(cells[len(cells) // 2]).split(".")[0]) < 6


def _measures(table: FirstCells, place: int) -> bool:
    """Whether its heading says that such numbers are values, as under `price` but not `sales_year`."""
    key = table.keys[place]
    names_time = any(word in known_names.TIME or part_named(word) for word in key.split("_"))
    return bool(known_names.MEASURE.fullmatch(key)) and _is_short(table, place) and not names_time


def _in_parts(table: FirstCells, start: int, free: list[int]) -> Iterator[TimeGuess]:
    """The start with the parts that headings name, and then with further ones that only cells show."""
    places, lacking = _named_parts(table, start, free)
    is_short = _is_short(table, start)
    yield TimeGuess(places, sure=len(places) > 1 or not is_short)
    yield from _finer(table, places, lacking, free)
    if is_short and len(places) > 1:  # The headings may have skipped a part, such as the month.
        yield from _finer(table, [start], list(_CYCLES), free)


def _finer(table: FirstCells, places: list[int], lacking: list[str], free: list[int]) -> Iterator[TimeGuess]:
    """While times repeat, one further part after another, each from a column that has that part's range."""
    for part in lacking:
        if 1.5 * len(set(zip(*(table.cells[i] for i in places), strict=False))) > table.sampled:
            return
        others = [i for i in free if table.cells[i] and i not in places]
        beside = [i for i in (max(places) + 1, min(places) - 1) if i in others]
        for place, count in product(beside, _OTHER_COUNTS.get(part, ())):
            if _goes_round(table, place, 1, count) and len(set(table.cells[place])) == count:
                yield TimeGuess([*places, place], sure=False)
        worded = [i for i in others if part == "month" and names_months(table.cells[i])]
        worded += [
            i for i in beside if part == "hour" and _holds_clock(table.cells[i], _fills_day(table.cells[i]))
        ]
        if not (found := worded or [i for i in beside if _goes_round(table, i, *_CYCLES[part][:2])]):
            return
        places = [*places, found[0]]
        if worded:
            yield TimeGuess(places)
        elif _covers(numbers := set(map(int, table.cells[found[0]])), part):
            heading = table.keys[found[0]]
            named = not heading or any(map(part_named, heading.split("_")))
            yield TimeGuess(places, named or len(places) > 2 or 0 in numbers)


def _named_parts(table: FirstCells, start: int, free: list[int]) -> tuple[list[int], list[str]]:
    """The start and the further parts of its time, by their headings; and the parts that could follow."""
    cells, places = table.cells[start], [start]
    if part_named(table.keys[start]) == "year":
        month, day = _headed(table, "month", free), _headed(table, "day", free)
        places += month + day if month and day else _headed(table, "day of year", free) or day
        if len(places) == 1:
            periods = table.headed(["period"], free)
            coded = [i for i in periods if all(map(_CODED_PERIOD.fullmatch, table.cells[i]))]
            found = _headed(table, "week", free) or month or _headed(table, "quarter", free) or coded[:1]
            if found:
                return places + found, ["day", "hour", "minute"] if found == month else []
    if not cells or not all(map(_is_day, cells)):
        return places, []
    if len(places) == 1 and re.fullmatch(r"\d{4}(\.0)?", cells[0]):
        return places, list(_CYCLES)
    if clock := _clock_parts(table, places[-1], [i for i in free if i not in places]):
        return places + clock, ["minute"] * (len(clock) == 1 and table.kinds[clock[0]] == "number")
    is_day = len(places) > 1 or table.kinds[start] == "date" or len(cells[0]) == 8
    return places, ["hour", "minute"] * is_day


def _headed(table: FirstCells, part: str, free: list[int]) -> list[int]:
    """The column whose heading names this part of a time and whose cells fit it, as a list of one or none."""
    for place in table.headed(known_names.PARTS[part], free):
        cells = table.cells[place]
        is_month = names_months(cells) or 2 * sum(cell.lower() in MONTHS for cell in cells) > len(cells)
        if table.kinds[place] == "number" or part == "quarter" or (part == "month" and is_month):
            return [place]
    return []


def _clock_parts(table: FirstCells, day: int, free: list[int]) -> list[int]:
    """Bare numbers count as hours, or as a day's equal parts, only by their heading."""
    for place in free:
        key, cells = table.keys[place], table.cells[place]
        counts = part_named(key) == "hour" or key == "hhmm"
        if known_names.SLOT.fullmatch(key) and 2 * len(set(table.cells[day])) < len(cells):
            counts = len(set(cells)) > 20
        if (counts or key in known_names.CLOCK or place == day + 1) and _holds_clock(cells, counts):
            minute = _headed(table, "minute", free) if part_named(key) == "hour" else []
            if key == "hh":  # Elsewhere, `mm` is a month or a length.
                minute = minute or table.headed(["mm", "mn"], [i for i in free if i == place + 1])
            return [place, *minute, *_headed(table, "second", free)] if minute else [place]
    return []


def _is_day(cell: str) -> bool:
    return ":" not in cell.removesuffix("00:00:00.000000").removesuffix("00:00:00")


def _holds_clock(cells: list[str], counts: bool) -> bool:
    """Whether most cells are times of day. With `counts`, bare numbers are too."""
    return 2 * sum(bool(_CLOCK.fullmatch(c)) and (counts or not c.isdigit()) for c in cells) > len(cells)


def _fills_day(cells: list[str]) -> bool:
    """Whether they are times of day without a colon, such as 0930, that go on to the day's last hour."""
    return all(re.fullmatch("[0-2][0-9][0-5][05]", cell) for cell in cells) and "2300" <= max(cells) <= "2400"


def _goes_round(table: FirstCells, place: int, low: int, high: int) -> bool:
    """Whether its numbers are in the range, and go round by one same step."""
    key, cells = table.keys[place], table.cells[place]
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
