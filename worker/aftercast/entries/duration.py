"""Lengths of time as settings spell them: "250ms", "5m", "1h", or a number of seconds."""

import re
from math import isfinite
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator

_SECONDS = {"w": 604_800.0, "d": 86_400.0, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6}
_MONTHS = {"y": 12, "q": 3, "mo": 1}
_SPELLING = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*", re.ASCII)

#: The mean Gregorian month, in microseconds.
MONTH = 2_629_746e6
#: The step of a series that has two values a month, spelt "0.5mo".
HALF_MONTH = MONTH / 2


def parse_duration(text: object) -> float:
    """Seconds."""
    if isinstance(text, int | float) and not isinstance(text, bool) and isfinite(text) and text >= 0:
        return float(text)
    found = _SPELLING.fullmatch(text) if isinstance(text, str) else None
    unit = found and {"": "s", "min": "m"}.get(found[2], found[2])
    if not found or unit not in _SECONDS:
        raise ValueError('expected a number of seconds, or a duration such as "250ms", "5m", "1h" or "7d"')
    return float(found[1]) * _SECONDS[unit]


Seconds = Annotated[float, BeforeValidator(parse_duration)]


class Step(NamedTuple):
    """The spacing of a series. Zero microseconds is a step not yet known."""

    microseconds: float = 0.0
    #: Above zero for a calendar step, whose `microseconds` is then its mean length.
    months: int = 0

    @classmethod
    def parse(cls, text: str | float) -> "Step":
        if text == "auto":
            return cls()
        found = _SPELLING.fullmatch(text) if isinstance(text, str) else None
        try:
            if found and found.groups() == ("0.5", "mo"):
                step = cls(HALF_MONTH)
            elif found and found[2] in _MONTHS:
                months = int(found[1]) * _MONTHS[found[2]]
                step = cls(months * MONTH, months)
            else:
                step = cls(float(round(parse_duration(text) * 1e6)))
        except (ValueError, OverflowError):
            step = cls()
        if not 0 < step.microseconds <= 1200 * MONTH:
            raise ValueError(
                'expected "auto" or a step from "1us" to "100y", such as "5m", "1d", "1mo" or "1q"'
            )
        return step

    def times(self, count: int) -> "Step":
        return Step(count * self.microseconds, count * self.months)

    def __str__(self) -> str:
        if self.months:
            return next(f"{self.months // n}{unit}" for unit, n in _MONTHS.items() if self.months % n == 0)
        if self.microseconds == HALF_MONTH:
            return "0.5mo"
        for unit, seconds in _SECONDS.items():
            count, rest = divmod(round(self.microseconds), round(seconds * 1e6))
            if count and not rest:
                return f"{count}{unit}"
        return ""
