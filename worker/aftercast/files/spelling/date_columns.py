"""A file's times: which spelling they have, and turning them into ISO 8601."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from aftercast.compiled.arrays import Floats
from aftercast.entries.timestamps import EARLIEST, LATEST, Unit, local_time, parse_timestamp, power_of
from aftercast.files import FileError
from aftercast.files.arrays import (
    Indexes,
    Mask,
    Texts,
    as_numpy,
    distinct,
    encoded,
    first_rows,
    is_filled,
    mapped,
    matching,
    only_where,
    texts_of,
)
from aftercast.files.spelling.dates import (
    DIGITS,
    ISO,
    NUMBER,
    ORDERS,
    THREE,
    YEAR,
    YEAR_AND_NUMBER,
    is_time,
    parse_date,
)

#: A date, and a time of day after a space.
_TWO_PARTS = r"^(?P<day>[^:]*[0-9][^: ,]*),? (?P<clock>[0-9]?[0-9]:[0-9][0-9].*)$"
_SOME_DAY = "2000-01-01"
#: Either a range, or a time with an offset. Only the rest of the column can tell.
_RANGE_OR_OFFSET = re.compile(r"(.*(?<![\d:])\d\d?:\d\d)-(\d\d?:\d\d)")
_TWO_YEARS = re.compile(r"(\d\d(\d\d))[-/](\d\d)")
_IN_DIGITS = re.compile(f"^({DIGITS.pattern}|{YEAR_AND_NUMBER.pattern}|{YEAR})$")
#: What a year may have after its point, other than a fraction, and the month that each stands for.
_AFTER_POINT = {
    "years and months": {month / 100: month for month in range(1, 13)},
    "years and quarters": {quarter / 10: 3 * quarter - 2 for quarter in range(1, 5)},
}
#: A year, and a quarter.
_LONG_PERIODS = (rf"^{YEAR}( ?[(\[*].*)?$", r"(?i)(^|[0-9 -])Q(TR)? ?[1-4]($|[ /-])")
#: The kinds of period that `periods_of` tells apart.
PERIODS = len(_LONG_PERIODS) + 1


class ReadTimes(NamedTuple):
    #: In a form that entries take. Null where there is none; other text is left for the parser to refuse.
    text: Texts
    #: Since 1970. NaN where the time is missing or unreadable.
    microseconds: Floats
    #: Whether it is a date or a time without an offset, which `microseconds` takes to be in UTC.
    local: Mask


def are_times(text: Texts) -> Mask:
    """Which cells can be read as a time, in any order of day and month."""
    if _as_programs_write(text, "auto"):
        return np.ones(len(text), bool)
    days, codes = distinct(_split(text)[0])
    return np.array(list(map(is_time, days)), bool)[codes]


def periods_of(text: Texts) -> Indexes:
    """For each time: 0 for a year, 1 for a quarter, and 2 for anything shorter."""
    return np.select([matching(text, pattern) for pattern in _LONG_PERIODS], range(PERIODS - 1), PERIODS - 1)


class Dates:
    """Call `see` on each block, then `settle` to decide how the times are spelt, then `read`."""

    def __init__(self, day_first: bool | None, unit: Unit) -> None:
        """With a `unit`, a bare number is an epoch time whatever it looks like."""
        self._order = "mdy" if day_first is False else "dmy"
        self._orders = list(ORDERS) if day_first is None else [self._order]
        self._unit: Unit = unit
        self._numbers = "epoch"
        self._low, self._high = float("inf"), float("-inf")
        #: How many of the bare numbers are dates in digits, and how many are not.
        self._in_digits: Counter[bool] = Counter()
        self._count = 0
        #: Of the bare numbers: the first few different parts after the point.
        self._fractions: set[float] = set()
        self._example = ""
        #: For each order of day, month and year: the days that it gives, and the first cell to rule it out.
        self._days: dict[str, set[date]] = {order: set() for order in self._orders}
        self._ruled_out_by: dict[str, tuple[int, str]] = {}
        #: The line and text of the first date that the orders read differently.
        self._ambiguous: tuple[int, str] | None = None
        self._short_year: tuple[int, str] | None = None
        #: What follows a time of day and a dash. An offset has few values, and the end of a range many.
        self._ends: set[str] = set()
        #: The first years of cells such as 2019/20. None once there is a cell of another kind.
        self._first_years: set[str] | None = set()
        self._periods: set[int] = set()

    def see(self, lines: Indexes, text: Texts) -> None:
        if _as_programs_write(text, "auto"):
            self._first_years = None
            if text[0].as_py().isdigit():
                self._see_whole_numbers(text)
            else:
                self._periods.add(PERIODS - 1)
            return
        days, codes = distinct(_split(text)[0])
        self._periods.update(periods_of(texts_of([day for day in days if is_time(day)])).tolist())
        for line, cell in zip(lines[first_rows(codes)].tolist(), days, strict=True):
            if cell:
                self._see(line, cell)

    def _see_whole_numbers(self, text: Texts) -> None:
        numbers = as_numpy(text.cast(pa.float64()))
        self._low, self._high = min(self._low, numbers.min()), max(self._high, numbers.max())
        self._count += len(np.unique(numbers)) if self._high < 55_000 else 0
        self._periods.update(np.unique(periods_of(text)).tolist() if numbers.min() < 2200 else [PERIODS - 1])
        count = int(matching(text, _IN_DIGITS.pattern).sum())
        self._in_digits.update({True: count, False: len(text) - count})

    def _see(self, line: int, cell: str) -> None:
        if self._first_years is not None:
            years = _TWO_YEARS.fullmatch(cell)
            follows = years and (int(years[2]) + 1) % 100 == int(years[3])
            self._first_years = self._first_years | {cell[:4]} if follows else None
        if (either := _RANGE_OR_OFFSET.fullmatch(cell)) and not self._has_ranges:
            self._ends.add(either[2])
        if ISO.fullmatch(cell):
            return
        if NUMBER.fullmatch(cell):
            self._low, self._high = min(self._low, float(cell)), max(self._high, float(cell))
            self._count += 1
            if len(self._fractions) <= 12:
                self._fractions.add(round(float(cell) % 1, 6))
            self._in_digits[bool(_IN_DIGITS.fullmatch(cell))] += 1
            return
        readings = {order: parse_date(cell, order) for order in self._orders}
        if not any(readings.values()):
            return
        self._example = self._example or cell
        if len(set(readings.values())) > 1:
            self._ambiguous = self._ambiguous or (line, cell)
        if not self._short_year and not re.search(r"\d{4}", cell):
            self._short_year = (line, cell)
        for order, moment in readings.items():
            if moment:
                self._days[order].add(moment.date())
            else:
                self._ruled_out_by.setdefault(order, (line, cell))

    def settle(self, label: str, partial: bool) -> list[str]:
        """Decide the spelling, and return notes for the user. `partial` says that more times are to come."""
        days_of = [days for order, days in self._days.items() if order not in self._ruled_out_by]
        if partial and len(days_of) > 1 and THREE.match(self._example) and "." not in self._example[:3]:
            raise FileError(
                f"{label}: dates such as {self._example!r} may have the day or the month first, and a pipe "
                "cannot be read ahead. Give --day-first or --month-first"
            )
        found = self._settle_numbers()
        chosen = self._ambiguous and self._settle_order(label, *self._ambiguous)
        days = sorted(self._days[self._order])
        if self._short_year and days and (days[-1] - days[0]).days > 95 * 365:
            line, cell = self._short_year
            raise FileError(
                f"{label}, line {line}: the century of {cell!r} is unclear, as the dates would run from "
                f"{days[0].year} to {days[-1].year}. Write the years with four digits"
            )
        if self._example:
            how = f", {ORDERS[self._order]}" if chosen else ""
            found.append(f"dates such as {self._example!r} as {self._read(self._example)}{how}")
        return found + ["each range's start"] * (self._has_ranges or self._has_two_years)

    def read(self, text: Texts) -> ReadTimes:
        if (times := _as_programs_write(text, self._unit)) and (
            self._numbers == "epoch" or times.local.all()
        ):
            return times
        written, clocks = _split(text)
        days = mapped(written, self._read)
        # A time of day is added only to what was read as a day.
        joins = ~is_filled(clocks) | matching(days, r"^\d{4}-\d\d-\d\d$")
        text = pc.if_else(joins, pc.binary_join_element_wise(days, clocks, ""), text)
        return _as_programs_write(text, self._unit) or _one_by_one(text, self._unit)

    @property
    def day_first(self) -> bool | None:
        """Once settled: whether the day comes before the month. None if no date has shown either."""
        shown = self._order != "ymd" and self._days.get("dmy") != self._days.get("mdy")
        return self._order == "dmy" if shown else None

    @property
    def only_count(self) -> bool:
        """Once settled: whether the times are bare numbers that fit no calendar, nor an epoch of our day."""
        return self._unit == "auto" and self._numbers == "epoch" and self._low <= self._high < 1e8

    @property
    def has_mixed_periods(self) -> bool:
        """Whether years or quarters lie among shorter periods, as offices of statistics list them."""
        return len(self._periods) > 1 and self._all_digits

    @property
    def _all_digits(self) -> bool:
        """A few mistyped ones do not make epoch times of the rest."""
        return self._in_digits[True] >= 20 * self._in_digits[False]

    @property
    def _has_ranges(self) -> bool:
        return len(self._ends) > 2

    @property
    def _has_two_years(self) -> bool:
        return len(self._first_years or ()) > 1

    def _read(self, cell: str) -> str:
        if self._has_two_years and _TWO_YEARS.fullmatch(cell):
            return f"{cell[:4]}-01-01"
        if self._has_ranges and (either := _RANGE_OR_OFFSET.fullmatch(cell)):
            cell = either[1]
        if not cell or (ISO.fullmatch(cell) and cell[11:13] != "24"):
            return cell
        moment = None
        if not NUMBER.fullmatch(cell):
            moment = parse_date(cell, self._order)
        elif self._numbers != "epoch":
            with suppress(ValueError, OverflowError):
                moment = _from_number(cell, self._numbers)
            cell += f" (among {self._numbers})"  # Left as it is, the parser would read it as an epoch time.
        return moment.isoformat().removesuffix("T00:00:00") if moment else cell

    def _settle_numbers(self) -> list[str]:
        if self._unit != "auto" or self._low > self._high:
            return []
        step = (self._high - self._low) / max(self._count - 1, 1)
        by_calendar = any(abs(step * each_year - 365.25) < 2 for each_year in (1, 4, 12))
        if self._low >= 1500 and self._high < 2200:
            counted = (name for name, each in _AFTER_POINT.items() if self._fractions <= each.keys())
            self._numbers = next(counted, "years") if len(self._fractions) > 2 else "years"
        elif self._all_digits and not 1e9 <= self._low < 1.9e9:  # Those are epoch seconds of today.
            self._numbers = "dates in digits"
        elif all(1900_000 < end < 2200_000 and 1 <= end % 1000 <= 366 for end in (self._low, self._high)):
            self._numbers = "days of the year"
        elif self._high < 55_000 and (self._low >= 10_000 or by_calendar):
            self._numbers = "Excel dates"
        elif self._high >= 1e8:
            return []
        name = "epoch seconds" if self._numbers == "epoch" else self._numbers
        return [f"times such as {self._high if self.has_mixed_periods else self._low:.15g} as {name}"]

    def _settle_order(self, label: str, line: int, cell: str) -> bool:
        """Choose the order of day, month and year, or raise `FileError` if the dates leave it open."""
        possible = [order for order in self._orders if order not in self._ruled_out_by]
        if not possible:
            (first, one), (second, other) = self._ruled_out_by["mdy"], self._ruled_out_by["dmy"]
            raise FileError(
                f"{label}: line {first} has the day first ({one!r}), but line {second} does not ({other!r}). "
                "Write the dates alike, or give --day-first or --month-first to reject the others"
            )
        self._order = possible[0]
        if all(self._days[order] == self._days[self._order] for order in possible) and (
            len(possible) == 1 or all(day.day == day.month for day in self._days[self._order])
        ):
            return True
        if self._order == "dmy" and re.match(r"\d+\.", cell):  # Dates with points have the day first.
            return True
        # Otherwise take the one order that spaces the days evenly, if there is one.
        (best, self._order), (next_best, _), *_ = sorted((_unevenness(self._days[o]), o) for o in possible)
        if best <= 5 and next_best >= 10 * best:
            return True
        one, other = (f"{parse_date(cell, order):%d %B %Y}".lstrip("0") for order in possible[:2])
        raise FileError(
            f"{label}, line {line}: {cell!r} may be {one} or {other}, and the other dates do not say which. "
            "Give --day-first or --month-first" + ", or write years with four digits" * ("ymd" in possible)
        )


def _unevenness(days: set[date]) -> float:
    """The longest gap between days over the shortest. Swapping day and month makes it large."""
    gaps = [(later - earlier).days for earlier, later in pairwise(sorted(days))] or [1]
    return max(gaps) / min(gaps)


def _from_number(cell: str, kind: str) -> datetime | None:
    if kind == "Excel dates":
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(cell) * 86_400))
    if kind == "days of the year":
        return datetime.strptime(cell, "%Y%j")
    if kind in _AFTER_POINT:
        return datetime(int(float(cell)), _AFTER_POINT[kind].get(round(float(cell) % 1, 6), 0), 1)
    if kind == "years" or len(cell) == 4:
        year, part = divmod(float(cell), 1)
        if abs(part * 12 - round(part * 12)) < 0.05 and part < 0.95:
            return datetime(int(year), round(part * 12) + 1, 1)
        return datetime(int(year), 1, 1) + timedelta(days=int(part * 365.25))
    if not (match := DIGITS.fullmatch(cell)):
        return None
    y, month, day, hour, minute, second = map(int, match.groups("0"))
    return datetime(y, month, day if match[3] else 1, 0, minute, second) + timedelta(hours=hour)


def _split(text: Texts) -> tuple[Texts, Texts]:
    """Each cell's day, and its time of day in ISO 8601. A column has far fewer of each than of both together.

    A cell that cannot be split is left whole as the day.
    """
    parts = pc.extract_regex(text, _TWO_PARTS)
    clocks = mapped(pc.struct_field(parts, "clock").fill_null(""), _clock)
    return pc.if_else(clocks.is_valid(), pc.struct_field(parts, "day"), text), clocks.fill_null("")


def _clock(cell: str) -> str | None:
    moment = cell and not _RANGE_OR_OFFSET.fullmatch(cell) and parse_date(f"{_SOME_DAY} {cell}", "ymd")
    day, _, clock = moment.isoformat().partition("T") if moment else ("", "", "")
    return f"T{clock}".removesuffix("T00:00:00") if day == _SOME_DAY else None


def _as_programs_write(text: Texts, unit: Unit) -> ReadTimes | None:
    """Read a column of ISO times, or of whole epoch numbers, at once. None for any other."""
    first = text[0].as_buffer().to_pybytes().decode(errors="replace") if len(text) else ""
    with suppress(pa.ArrowInvalid):
        if ISO.fullmatch(first) and not _RANGE_OR_OFFSET.fullmatch(first):
            local = local_time(first.encode()) is not None
            times = as_numpy(text.cast(pa.timestamp("us", None if local else "UTC")).view(pa.int64()))
        elif first.isdigit() and as_numpy(pc.ascii_is_decimal(text)).all():
            local, times = False, as_numpy(text.cast(pa.int64()))
            power, of_largest = (power_of(len(str(end)), unit) for end in (times.min(), times.max()))
            if power != of_largest or int(times.max()) * 10**power > LATEST:
                return None
            times = times * 10**power if power >= 0 else times // 10**-power
        else:
            return None
        if times.min() >= EARLIEST and times.max() <= LATEST:
            return ReadTimes(text, times.astype(np.float64), np.full(len(text), local))
    return None


def _one_by_one(text: Texts, unit: Unit) -> ReadTimes:
    cells, codes = distinct(text)
    times, local = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    for index, raw in enumerate(map(encoded, cells)):
        with suppress(ValueError):
            naive = local_time(raw)
            times[index], local[index] = (
                parse_timestamp(raw, unit) if naive is None else naive,
                naive is not None,
            )
    return ReadTimes(only_where(is_filled(text), text), times[codes], local[codes])
