"""What an outlook is asked for: how far ahead, and which quantiles and totals. Nothing here imports numba."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from math import ceil, nan
from numbers import Integral, Real
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.entries.duration import Step

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy

MAX_QUANTILES = 99
LOWEST, HIGHEST = 0.01, 0.99

#: A duration may pass a whole number of steps by this share of one, as 31 days do a month.
_SLACK = 0.05


class OutlookError(ValueError):
    """The outlook cannot be given as it was asked for. The message says why, for people."""


#: A number of steps, a duration, "all", or one of these.
Per = int | Step | str
CALENDAR_PERIODS = {"week": Step.parse("1w"), "month": Step.parse("1mo")}


class Request(NamedTuple):
    #: A number of steps, or a duration.
    ahead: int | Step
    quantiles: tuple[float, ...] = ()
    #: Whether each effect's part is wanted.
    explain: bool = False
    #: The periods whose totals are wanted.
    per: Per | None = None
    #: Whether `ahead` is a default number of steps, which then goes on to the end of a period.
    whole: bool = False

    @classmethod
    def parse(cls, ahead: object, quantiles: object = (), explain: bool = False, per: object = None) -> Self:
        """`quantiles` are numbers, or text such as "0.1,0.9". One that is repeated counts once."""
        return cls(_span(ahead, "ahead"), _quantiles(quantiles), bool(explain), _per(per))

    def by_default(self, copy: "SeriesCopy", most: int = MAX_STEPS) -> Self:
        """With the distance that suits a series, for one who gave none."""
        return self._replace(ahead=min(default_ahead(copy), most), whole=True)

    def steps(self, step: Step) -> int:
        """How many steps to forecast for a series of this step. A duration is rounded up."""
        if isinstance(self.ahead, int):
            return self.ahead
        if not step.microseconds:
            raise OutlookError(
                f"ahead: {self.ahead} is a duration, but the series' step is not known. "
                "Give a number of steps, send times, or set `step` in its profile"
            )
        steps = max(1, ceil(self.ahead.microseconds / step.microseconds - _SLACK))
        if steps > MAX_STEPS:
            raise OutlookError(
                f"ahead: {self.ahead} is {steps:,} steps of {step}; the limit is {MAX_STEPS:,}"
            )
        return steps


def default_ahead(copy: "SeriesCopy") -> int:
    """Two seasons and at least 24 steps, but no further than half the series' past, or 6 steps."""
    return min(max(2 * copy.layout.season, 24), max(copy.count // 2, 6), 2880)


def quantile_name(level: float) -> str:
    """The column of a quantile, such as `q0.1`."""
    return f"q{level!r}"


def column_names(request: Request, effects: Iterable[str] = ()) -> list[str]:
    """The headings of an outlook as a table."""
    names = [
        "series",
        "ts",
        "step",
        "forecast",
        "lower",
        "upper",
        *map(quantile_name, request.quantiles),
        "mean",
    ]
    return names + ["steps"] * (request.per is not None) + explaining_names(effects) * request.explain


def explaining_names(effects: Iterable[str]) -> list[str]:
    return [*(f"effect.{name}" for name in effects), "baseline"]


def _per(given: object) -> Per | None:
    if given is None or (isinstance(given, str) and given in ("all", *CALENDAR_PERIODS)):
        return given
    return _span(given, "per", ', or "week", "month" or "all"')


def _span(given: object, name: str, others: str = "") -> int | Step:
    if isinstance(given, np.timedelta64):
        given = str(given) if np.isnat(given) else given.astype("m8[us]").item()
    if isinstance(given, timedelta):
        given = f"{given // timedelta(microseconds=1)}us"
    if isinstance(given, str) and len(given) <= 40:
        if given.strip().isascii() and given.strip().isdigit():
            given = int(given)
        elif given.strip()[-1:].isalpha() and given != "auto":
            with suppress(ValueError):
                return Step.parse(given)
    if isinstance(given, Integral) and not isinstance(given, bool):
        if not 1 <= int(given) <= MAX_STEPS:
            raise OutlookError(f"{name}: expected from 1 to {MAX_STEPS:,} steps")
        return int(given)
    raise OutlookError(
        f'{name}: expected a whole number of steps, or a duration such as "90m", "14d" or "6mo"{others}'
    )


def _quantiles(given: object) -> tuple[float, ...]:
    if isinstance(given, str):
        given = given.split(",", MAX_QUANTILES) if given.strip() else ()
    levels: list[float] = []
    for level in given if isinstance(given, Iterable) else (given,):
        if len(levels) == MAX_QUANTILES:
            raise OutlookError(f"quantiles: the limit is {MAX_QUANTILES}")
        number = nan
        if isinstance(level, str | Real):
            with suppress(ValueError, OverflowError):
                number = round(float(level), 10)  # So that 0.1 * 3 names the column q0.3.
        if not LOWEST <= number <= HIGHEST:
            raise OutlookError(f"quantiles: expected levels from {LOWEST} to {HIGHEST}, such as 0.1,0.5,0.9")
        levels.append(number)
    return tuple(dict.fromkeys(levels))
