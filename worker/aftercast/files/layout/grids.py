"""Tables in which time runs across the columns. Unfolded, they have a row for each value like any other."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise, takewhile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aftercast.files import FileError
from aftercast.files.arrays import combined, is_filled, mapped, texts_of
from aftercast.files.formats.cells import CellBlock, Row
from aftercast.files.hints import Hints
from aftercast.files.layout.header_row import Header, kind
from aftercast.files.layout.time_columns import clock_of, names_months, slot_time
from aftercast.files.spelling import known_names
from aftercast.files.spelling.dates import MONTHS, YEAR, by_format, is_date, is_date_in_digits
from aftercast.files.spelling.numbers import is_number

_NUMBERED = re.compile(r"(\D*?)[ _.-]?(\d{1,6})")
_HOUR_WORDS = ("", "h", "he", "hr", "hour", "hour ending", "hh", "p", "sp", "period", "interval", "stunde")
_TIME_WORDS = re.compile(r"(week|day|month|year|period|time|step|hour|quarter|t|q|w)[ _-]?\d*", re.IGNORECASE)
_TWO_YEARS = re.compile(rf"(?:FY ?)?({YEAR}) ?[-–/] ?(\d\d){{1,2}}")
#: A row of a series without times has at least this many values.
_FEWEST_STEPS = 8
#: The most columns that may follow those of the times.
_MOST_AFTER = 4


@dataclass(frozen=True, slots=True)
class Grid:
    what: str
    #: The unfolded table's headings: of the `kept` columns, of any times, and of the values.
    names: list[str]
    kept: list[int]
    #: Each column of values, and its part of the time.
    across: dict[int, str]
    #: Whether the kept columns are joined into a series' name.
    joined: bool = False
    #: Whether an empty cell is only padding, and no missing value.
    padded: bool = False
    #: If each row runs over the turn of a year: how many columns of values come before it.
    first_year: int = 0

    def unfold(self, cells: CellBlock) -> CellBlock:
        count, rows = len(self.across), np.arange(len(cells))
        columns = [cells.column(place) for place in self.kept]
        if self.joined and columns:
            labels, codes = combined(columns)
            columns = [texts_of(["/".join(dict.fromkeys(filter(None, row))) for row in labels]).take(codes)]
        columns = [column.take(rows.repeat(count)) for column in columns]
        if self.first_year:
            early = np.tile(np.arange(count) < self.first_year, len(cells))
            start, end = (mapped(columns[-1], partial(_one_of_two_years, later)) for later in (0, 1))
            columns[-1] = pc.if_else(early, start, end)
        if any(self.across.values()):
            columns.append(texts_of(list(self.across.values())).take(np.tile(np.arange(count), len(cells))))
        values, exact = cells.by_row(list(self.across))
        exact = np.concatenate([np.zeros(len(columns) * len(exact), bool), exact])
        unfolded = CellBlock(
            cells.lines.repeat(count), len(self.names), pa.concat_arrays([*columns, values]), exact
        )
        return unfolded.only(is_filled(values)) if self.padded else unfolded


def find_grid(sample: list[Row], hints: Hints) -> tuple[Header, Grid] | None:
    """The header of a grid is the first row that is at least half as full as any, unless a flag names it."""
    filled = [sum(map(bool, cells)) for _, cells in sample]
    index = 0 if hints.header_line else next(i for i, count in enumerate(filled) if 2 * count > max(filled))
    (line, names), start = sample[index], index + 1
    if hints.time_format:
        names = [by_format(name, hints.time_format) or name for name in names]
    if not hints.header_line and (joined := _under_years(sample, index)):
        start, names = joined
        line = sample[start - 1][0]
    while start < len(sample) and not any(map(is_number, sample[start][1])):  # Such as a row of units.
        start += 1
    names = names + [""] * (max((len(cells) for _, cells in sample[start:]), default=0) - len(names))
    below = [cells + [""] * (len(names) - len(cells)) for _, cells in sample[start:]]
    kinds: tuple[Callable[[list[str], list[list[str]]], Grid | None], ...] = (
        _of_year,
        _of_day,
        _of_dates,
        _of_steps,
    )
    for of_kind in kinds if below else ():
        if grid := of_kind(names, below):
            return Header(names, line, start), grid
    rows = [cells for _, cells in sample]
    years = [cells[0] for cells in rows if len(cells) == 13 and re.fullmatch(YEAR, cells[0])]
    if names[0] in years and len(set(years)) == len(years) > len(rows) / 2 and all(map(is_number, names)):
        months = ["year", *map(str, range(1, 13))]
        if grid := _of_year(months, rows[index:]):
            return Header(months, line, index), grid
    if min(filled) > _FEWEST_STEPS and all(is_number(cells[1]) for cells in rows):
        numbered = ["", *map(str, range(max(map(len, rows)) - 1))]
        if grid := _of_steps(numbered, rows):
            return Header(numbered, sample[0][0], 0), grid
    return None


def _under_years(sample: list[Row], index: int) -> tuple[int, list[str]] | None:
    """Months or quarters below a row of years, at or by `index`: where the data start, and their headings."""
    for top in range(max(index - 1, 0), min(index + 1, len(sample) - 1)):
        above, names = sample[top][1], sample[top + 1][1]
        heads = any(
            re.fullmatch(YEAR, y) and is_date(f"{y} {n}") for y, n in zip(above, names, strict=False) if n
        )
        if heads and names_months(list(filter(None, names))):
            padded = (above + [""] * len(names))[: len(names)]
            years = list(accumulate(padded, _latest_year))
            return top + 2, [
                f"{y} {n}" if is_date(f"{y} {n}") else n for y, n in zip(years, names, strict=True)
            ]
    return None


def _latest_year(year: str, cell: str) -> str:
    return cell if re.fullmatch(YEAR, cell) else year


def _of_year(names: list[str], below: list[list[str]]) -> Grid | None:
    """Years by months or by quarters, or months by days."""
    prefix, numbered = _numbered(names)
    months = {place: name for place, name in enumerate(names) if name.lower() in MONTHS}
    part, across = "month", months if len(months) == 12 else {}
    if not across and 1 in numbered.values():
        parts = {("q", 4): "quarter", ("qtr", 4): "quarter", ("", 12): "month", ("m", 12): "month"}
        parts |= dict.fromkeys([("", 31), ("d", 31), ("day", 31)], "day")
        part = parts.get((prefix, len(numbered)), "")
        across = {place: str(number) for place, number in numbered.items() if part}
    own = ["year", "month"] if part == "day" else ["year"]
    first = min(across, default=0) - len(own)
    if first < 0:
        return None
    year, before = below[0][first], _before_january(list(across.values())) if part == "month" else 0
    is_year = len(year) == 4 and is_date_in_digits(year)
    if before and is_year:
        raise FileError(
            f"its months start with {names[min(across)]!r}, so {year} may be the year in which a row starts "
            f"or ends. Write both years, as in {year}/{int(year) + 1}, or put January first"
        )
    if not is_year and not (before and _TWO_YEARS.fullmatch(year)):
        return None
    headings, kept = [*names[:first], *own, part, "value"], list(range(min(across)))
    return Grid(
        f"{part}s across the columns", headings, kept, across, padded=part == "day", first_year=before
    )


def _before_january(months: list[str]) -> int:
    """How many come before it, if they are in turn, as in a financial year. Otherwise 0."""
    numbers = [MONTHS.get(month.lower(), 0) for month in months]
    return numbers.index(1) if all(b == a % 12 + 1 for a, b in pairwise(numbers)) else 0


def _one_of_two_years(later: int, cell: str) -> str:
    """Any other number is marked, since it could be either."""
    years = _TWO_YEARS.fullmatch(cell)
    return str(int(years[1]) + later) if years else cell + "?" * cell.isdigit()


def _of_day(names: list[str], below: list[list[str]]) -> Grid | None:
    """Days by times of day."""
    across = {place: clock for place, name in enumerate(names) if (clock := clock_of(name))}
    prefix, numbered = _numbered(names)
    each_day = next((count for count in (24, 48, 96) if count <= len(numbered) <= count + count // 24), 0)
    if len(across) < 4 and each_day and prefix in _HOUR_WORDS and min(numbered.values()) <= 1:
        across = {place: slot_time(n - min(numbered.values()), each_day) for place, n in numbered.items()}
    if len(across) < 4:
        return None
    kept = [
        place for place, name in enumerate(names) if place not in across and not known_names.TOTAL.match(name)
    ]
    days = [place for place in kept if is_date(below[0][place])] or [
        place
        for place in kept
        if is_date_in_digits(below[0][place]) or known_names.key(names[place]) in ("day", "date", "datum")
    ]
    if not days or below[0][days[0]].removesuffix(" 00:00:00").count(":"):
        return None
    if days[0] < min(across) and re.fullmatch("0?0:00(:00)?", across[max(across)]):
        across[max(across)] = "24:00"  # The times are those at which the periods end.
    if not any(known_names.key(names[place]) == "year" for place in kept):
        names = [*names[: days[0]], "date", *names[days[0] + 1 :]]
    headings = [*(names[place] for place in kept), "time", "value"]
    return Grid("times of day across the columns", headings, kept, across, padded=len(across) % 24 > 0)


def _of_dates(names: list[str], below: list[list[str]]) -> Grid | None:
    start = next((place for place, cell in enumerate(names) if kind(cell) in ("date", "number")), len(names))
    across = {place: name for place, name in enumerate(names) if place >= start and name}
    # Totals and the like may follow the times.
    ends = list(takewhile(lambda place: kind(across[place]) == "text", reversed(across)))
    after = (
        ", ".join(repr(across.pop(place)[:40]) for place in ends[::-1]) if len(ends) <= _MOST_AFTER else ""
    )
    times = list(across.values())
    if len(times) < 3 or any(map(is_date, below[0])):
        return None
    if not (all(is_date(time) or is_date_in_digits(time) for time in times) and any(map(is_date, times))):
        if not (start and all(time.isdigit() and is_date_in_digits(time) for time in times)):
            return None
        steps = {int(later) - int(earlier) for earlier, later in pairwise(times)}
        if (len(steps) > 1 or 0 in steps) and not (len(times[0]) > 4 and min(steps) > 0):
            return None
    what = "times across the columns" + f", without {after}" * bool(after)
    if start == 1 and (clock_of(below[0][0]) or known_names.key(names[0]) in known_names.PARTS["hour"]):
        return Grid(what, ["time" if clock_of(below[0][0]) else "hour", "date", "value"], [0], across)
    if start and all(len(time) == 4 for time in times) and names_months([row[start - 1] for row in below]):
        return Grid(what, [*names[: start - 1], "month", "year", "value"], list(range(start)), across)
    kept = list(range(start)) if any(any(cells[:start]) for cells in below) else []
    if not any(kind(cell) == "text" for cells in below for cell in cells[:start]):
        # The series' names may come after the times instead.
        for place in range(max(across) + 1, len(names)):
            labels = [cells[place] for cells in below if any(is_number(cells[i]) for i in across)]
            if len(set(labels)) == len(labels) and all(kind(cell) == "text" for cell in labels):
                kept, what = [place], "times across the columns"
    return Grid(what, [*["series"][: len(kept)], "ts", "value"], kept, across, joined=True)


def _of_steps(names: list[str], below: list[list[str]]) -> Grid | None:
    """A series in each row, without times: a name, and then columns such as V2, V3 and so on."""
    _, numbered = _numbered(names)
    places = [place for place in range(len(names)) if place not in numbered] + list(numbered)[:1]
    if len(numbered) < _FEWEST_STEPS or any(is_date(below[0][place]) for place in places):
        return None
    for place in places:
        labels = [cells[place] for cells in below]
        timelike = any(_TIME_WORDS.fullmatch(cell) or cell.lower() in MONTHS for cell in labels[:1])
        timelike &= len(labels) > len(numbered) or len(labels[0].rstrip("0123456789")) > 1
        if timelike or known_names.key(names[place]) in known_names.TIME:
            return None
        if len(set(labels)) == len(labels) and all(kind(cell) == "text" for cell in labels):
            across = dict.fromkeys((column for column in numbered if column != place), "")
            return Grid("a series in each row", ["series", "value"], [place], across, padded=True)
    return None


def _numbered(names: list[str]) -> tuple[str, dict[int, int]]:
    """The headings that count, such as H1, H2, H3: their word, and each column's number, the least first."""
    found = {place: match for place, name in enumerate(names) if (match := _NUMBERED.fullmatch(name))}
    word = max(
        words := Counter(match[1].lower() for match in found.values()), key=words.__getitem__, default=""
    )
    columns = sorted((int(match[2]), place) for place, match in found.items() if match[1].lower() == word)
    counts = all(later - earlier == 1 for (earlier, _), (later, _) in pairwise(columns))
    return word, {place: number for number, place in columns if counts}
