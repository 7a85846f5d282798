"""A time that is spread over several columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.files.arrays import Mask
from aftercast.files.spelling.dates import MONTHS
from aftercast.files.spelling.known_names import PARTS, SLOT

_CLOCK = re.compile(
    r"(\d\d?(?::\d\d){1,2}(?: ?[ap]m)?|\d\d? ?[ap]m)(?: ?(?:[-–_ ]|to|bis) ?\d[\d:]*(?: ?[ap]m)?)?",
    re.IGNORECASE,
)
_MIDNIGHT = re.compile(r"[T ]00:00:00(\.0+)?$")
_FEWEST_TO_COMPARE = 10
_PART_OF_YEAR = re.compile(r"M\d\d|Q0?[1-4]|[1-4]\D* (quart|trim|kw?art|qtr)\w*|(quart|trim)\w* [1-4]", re.I)
#: Three months by their initials, such as DJF, and the middle one's number.
_SEASONS = {"djfmamjjasondj"[month : month + 3]: str(month + 1) for month in range(12)}
SLOTS_A_DAY = (24, 48, 96, 144, 288)


def clock_of(cell: str) -> str | None:
    """The cell if it is only a time of day, or the start if it is a range of them."""
    return match[1] if (match := _CLOCK.fullmatch(cell)) else None


def slot_time(slot: int, each_day: int) -> str:
    """The start, as HH:MM, of period number `slot` (from 0) in a day of `each_day` equal periods."""
    return "{:02}:{:02}".format(*divmod(slot * 1440 // each_day, 60))


def regularity(gaps: Floats) -> float:
    """The share of the gaps between times that are within an eighth of the usual one, as months are."""
    usual = np.quantile(gaps, 0.5, method="lower") if len(gaps) else 0
    return float(np.mean(np.abs(gaps - usual) <= usual / 8)) if len(gaps) else 1.0


def in_order(numbers: Floats) -> bool:
    """Whether they run one way, but for a rare slip, or for starting again with each series."""
    steps = np.abs(changes := np.diff(numbers))
    back, on = sorted((steps[changes < 0], steps[changes > 0]), key=len)
    if 50 * len(back) <= len(steps):
        return True
    return bool(5 * len(back) <= len(steps) and np.median(back) >= 3 * np.median(on))


def copies_of_time(microseconds: Floats, numbers: Floats) -> Mask:
    """For each column of `numbers`: whether it gives its rows' times again, or a part of them."""
    known = ~np.isnan(microseconds)
    times, numbers = microseconds[known].astype("M8[us]"), numbers[known]
    if len(np.unique(times)) < _FEWEST_TO_COMPARE:
        return np.zeros(numbers.shape[1], bool)
    years, months, days, hours = (times.astype(f"M8[{unit}]") for unit in "YMDh")
    year, month = years.astype(int) + 1970, (months - years).astype(int) + 1
    day, hour = (days - months).astype(int) + 1, (hours - days).astype(int)
    year_part, seconds = (days - years).astype(int) / 365.25, times.astype(int) / 1e6
    # Each form, and how far a copy may be from it, as the middle or the end of a period is.
    forms = [(year + year_part, 1.0), (100 * year + month, 0), (10_000 * year + 100 * month + day, 0)]
    forms += [(seconds, 86_400), (1e3 * seconds, 86_400e3)] * bool(seconds.min() > 1e8)
    cycles = (month, (month + 2) // 3, day, hour, (days - years).astype(int) + 1)
    # A part that has not yet started again could be any column that counts.
    forms += [(part, 0) for part in cycles if np.diff(part).min() < 0 < np.diff(part).max()]
    copies = [(abs(numbers - form[:, None]) <= off).all(axis=0) for form, off in forms]
    if (
        len(np.unique(hour)) == 24 < len(np.unique(hours))
    ):  # The hour may be counted from 1, or on another clock.
        copies.append((np.ptp((numbers - hour[:, None]) % 24, axis=0) == 0) & (numbers.max(axis=0) <= 24))
    return np.asarray(np.any(copies, axis=0))


def names_months(cells: Sequence[str]) -> bool:
    """Whether most cells give a part of a year in more than digits, as `March`, `Q2` and `DJF` do."""
    words = {cell.lower().rstrip(".") for cell in cells}
    named = [word for word in words if word in MONTHS or word in _SEASONS or _PART_OF_YEAR.fullmatch(word)]
    # In a language that we do not know, most months still start alike.
    alike = {MONTHS.get(word[:3]) for word in words if word.isalpha()} - {None}
    return len(named) > max(len(words) / 2, 2) or words == {"h1", "h2"} or 9 <= len(alike) <= len(words) <= 13


def part_named(key: str) -> str | None:
    return next((part for part, names in PARTS.items() if key in names), None)


@dataclass(frozen=True, slots=True)
class TimeParts:
    #: What each column holds: one of `PARTS`, or "date" or "slot".
    parts: Sequence[str]
    #: For a slot: how many a day has, and the first one's number.
    each_day: int = 0
    first_slot: int = 0

    @classmethod
    def of(cls, keys: Sequence[str], samples: Sequence[Sequence[str]]) -> "TimeParts":
        """By the columns' names, or else by their order and their first cells."""
        samples = [[cell.removesuffix(".0") for cell in cells] for cells in samples]
        numbers = [[int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10] for cells in samples]
        parts = [part_named(key) or "" for key in keys]
        if "year" not in parts and not (numbers[0] and all(len(cell) == 4 for cell in samples[0][:1])):
            parts = ["date", "hour", "minute", "second"]
        elif "" in parts or len(set(parts)) < len(parts):
            highest = max(numbers[1], default=0)
            in_fours = highest == 4 and len(keys) == 2 and len(set(samples[0])) > 2
            counted = "week" if highest > 31 else "quarter" if in_fours else "month"
            second = "day of year" if highest > 53 else parts[1] or counted
            parts = ["year", second, *["day"] * (second == "month"), "hour", "minute", "second"]
        if "day" in parts and "month" not in parts:
            parts[parts.index("day")] = "day of year"
        parts = parts[: len(keys)]
        if parts[-1] == "hour" and numbers[-1] and (SLOT.fullmatch(keys[-1]) or 25 < max(numbers[-1]) < 100):
            each_day = next((n for n in SLOTS_A_DAY if max(numbers[-1]) <= n + n // 24), 0)
            if each_day > 24:
                return cls([*parts[:-1], "slot"], each_day, min(*numbers[-1], 1))
        return cls(parts)

    def join(self, cells: Sequence[str]) -> str:
        if not any(cells):
            return ""
        by = {part: cell.removesuffix(".0") for part, cell in zip(self.parts, cells, strict=False)}
        day = _MIDNIGHT.sub("", by["date"]) if "date" in by else self._day(by)
        return f"{day} {self._clock(by)}".strip()

    def _day(self, by: dict[str, str]) -> str:
        year = by.get("year", "")
        if "day of year" in by:
            return f"{year}-{by['day of year'].zfill(3)}"
        if by.get("month", "").startswith("Q0"):
            return f"{year}-Q{by['month'][2:]}"
        if "month" in by:
            month = _SEASONS.get(by["month"].lower(), by["month"])
            return "-".join([year, month, *filter(None, [by.get("day")])])
        letter, number = ("W", by["week"]) if "week" in by else ("Q", by.get("quarter", ""))
        return f"{year}-{letter * number.isdigit()}{number}"

    def _clock(self, by: dict[str, str]) -> str:
        if "slot" in by:
            return (
                slot_time(int(by["slot"]) - self.first_slot, self.each_day) if by["slot"].isdecimal() else "?"
            )
        hour = by.get("hour", "")
        if not hour.isdigit():
            return clock_of(hour) or hour
        if len(hour) > 2:  # 930 means 09:30.
            return f"{hour[:-2]:0>2}:{hour[-2:]:0>2}"
        return ":".join([hour.zfill(2), by.get("minute", "0").zfill(2), by.get("second", "0").zfill(2)])
