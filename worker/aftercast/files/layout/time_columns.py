"""A time that is spread over several columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from aftercast.files.spelling.known_names import PARTS, SLOT

_CLOCK = re.compile(
    r"(\d\d?(?::\d\d){1,2}(?: ?[ap]m)?|\d\d? ?[ap]m)(?: ?(?:[-–_ ]|to|bis) ?\d[\d:]*(?: ?[ap]m)?)?",
    re.IGNORECASE,
)
_MIDNIGHT = re.compile(r"[T ]00:00:00(\.0+)?$")
_SLOTS_A_DAY = (24, 48, 96, 144, 288)


def clock_of(cell: str) -> str | None:
    """The cell if it is only a time of day, or the start if it is a range of them."""
    return match[1] if (match := _CLOCK.fullmatch(cell)) else None


def slot_time(slot: int, each_day: int) -> str:
    """The start, as HH:MM, of period number `slot` (from 0) in a day of `each_day` equal periods."""
    return "{:02}:{:02}".format(*divmod(slot * 1440 // each_day, 60))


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
            second = "day of year" if max(numbers[1], default=0) > 53 else parts[1] or "month"
            parts = ["year", second, *["day"] * (second == "month"), "hour", "minute", "second"]
        if "day" in parts and "month" not in parts:
            parts[parts.index("day")] = "day of year"
        parts = parts[: len(keys)]
        if parts[-1] == "hour" and numbers[-1] and (SLOT.fullmatch(keys[-1]) or 25 < max(numbers[-1]) < 100):
            each_day = next((n for n in _SLOTS_A_DAY if max(numbers[-1]) <= n + n // 24), 0)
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
            return "-".join([year, by["month"], *filter(None, [by.get("day")])])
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
