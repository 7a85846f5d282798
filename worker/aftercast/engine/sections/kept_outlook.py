"""A profile's `outlook`: how far ahead the worker keeps an outlook of each series, and how often."""

from contextlib import suppress
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from aftercast.entries.duration import Step
from aftercast.section import InlineTable

MAX_KEPT_QUANTILES = 19
#: Without `every`, an outlook is refreshed this many times in its own length.
REFRESHES = 24
#: The first observations always refresh it. The second is the first at which a step can be known.
FIRST = 2
#: The start of the year 10000, in epoch milliseconds. An entry's ID can be later still.
_LAST_TIME = 253_402_300_800_000


def _length(given: object) -> int | Step:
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
            _length(given)
        return given

    @cached_property
    def period(self) -> int | Step:
        """`every`, or its default."""
        if self.every is not None:
            return _length(self.every)
        ahead = _length(self.ahead)
        if isinstance(ahead, int):
            return ceil(ahead / REFRESHES)
        return Step(max(ahead.microseconds / REFRESHES, 1.0))

    def is_due(self, count: int, before: float, ts: float) -> bool:
        """Whether a series' observation number `count` refreshes its outlook.

        `ts` is its time and `before` the previous one's, in epoch milliseconds. Periods start at the epoch.
        """
        period = self.period
        if count <= FIRST:
            return True
        if isinstance(period, int):
            return count % period == 0
        if period.months:
            return _month(before) // period.months != _month(ts) // period.months
        return 1000 * before // period.microseconds != 1000 * ts // period.microseconds


def _month(ts: float) -> int:
    """Counted from January 1970."""
    return int(np.datetime64(int(min(ts, _LAST_TIME)), "ms").astype("M8[M]").astype(np.int64))
