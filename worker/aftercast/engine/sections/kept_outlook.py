"""A profile's `outlook`: how far ahead the worker keeps an outlook of each series, and how often."""

from contextlib import suppress
from functools import cached_property
from math import ceil
from typing import Any

from pydantic import Field, field_validator

from aftercast.entries.duration import Step
from aftercast.section import InlineTable

#: The furthest that any outlook goes.
MAX_STEPS = 10_080
MAX_KEPT_QUANTILES = 19
#: Without `every`, an outlook is refreshed this many times in its own length.
REFRESHES = 24


def length_of(given: object) -> int | Step:
    if type(given) is int and given > 0:
        return given
    if isinstance(given, str) and given[-1:].isalpha() and given != "auto" and len(given) <= 40:
        with suppress(ValueError):
            return Step.parse(given)
    raise ValueError('expected a whole number from 1, or a duration such as "90m", "14d" or "6mo"')


class KeptOutlook(InlineTable):
    """The outlook that the worker keeps in the hash `outlooks` and in gauges."""

    example = '{ ahead = "24h", every = "1h" }'

    ahead: int | str
    """A number of steps, or a duration such as "24h"."""
    every: int | str | None = None
    """A number of observations, or a duration in the series' own time. Unset: a 24th of `ahead`."""
    quantiles: tuple[float, ...] = Field((), max_length=MAX_KEPT_QUANTILES)
    """Levels to give besides the interval, such as [0.1, 0.9]."""

    @field_validator("ahead", "every", mode="before")
    @classmethod
    def _is_a_length(cls, given: Any) -> Any:
        if given is not None:
            length_of(given)
        return given

    @cached_property
    def distance(self) -> tuple[int, float]:
        """`ahead`: a number of steps and 0, or else 0 and a duration in microseconds."""
        length = length_of(self.ahead)
        return (length, 0.0) if isinstance(length, int) else (0, length.microseconds)

    @cached_property
    def period(self) -> tuple[int, Step]:
        """`every`, or its default: a number of observations, or else 0 and a duration."""
        length = length_of(self.ahead if self.every is None else self.every)
        parts = REFRESHES if self.every is None else 1
        if isinstance(length, int):
            return ceil(length / parts), Step()
        return 0, Step(max(length.microseconds / parts, 1.0)) if parts > 1 else length
