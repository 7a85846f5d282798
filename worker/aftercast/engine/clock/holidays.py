"""A profile's `holidays`, as a table of days. The dates come from the `holidays` library."""

import re
import warnings
from collections import Counter
from datetime import date
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats

YEARS = range(1950, 2101)
FIRST_DAY, END_DAY = (int(np.datetime64(str(year), "D").astype(int)) for year in (YEARS.start, YEARS.stop))
MAX_HOLIDAYS, MAX_NAMES = 1000, 200
#: A holiday is known by its days in these years, whatever the library calls it. Snapshots hold those days, so
#: these years never change.
SAMPLE_YEARS = range(2020, 2061, 5)
#: A name that has this many days in a year is a weekly day of rest, which the season already covers.
WEEKLY = 40

#: Each holiday has an effect for each of these days.
ON_WEEKDAY, ON_WEEKEND, DAY_AFTER, DAY_BEFORE, KINDS = range(5)

_CODE = re.compile(r"([A-Z]{2,3})(?:-(.{1,40}))?")
#: "(observed)", "(estimated)" and the like make no other holiday.
_REMARK = re.compile(r"\s*\(.*\)")
_LISTED = "listed dates"


class HolidayTable(NamedTuple):
    names: tuple[str, ...]
    #: For each day from FIRST_DAY: 0, or 1 + KINDS · the number of its holiday's name + its kind.
    days: Floats
    #: For each name, its days in SAMPLE_YEARS, counted from 1970. Listed dates have none: their name is ours.
    samples: tuple[tuple[int, ...], ...]


def checked_holidays(given: object) -> tuple[str, ...]:
    """The codes and ISO dates in a setting. Raises `ValueError`."""
    items = given if isinstance(given, list | tuple) else [given]
    if len(items) > MAX_HOLIDAYS:
        raise ValueError(f"there are {len(items):,} items; the limit is {MAX_HOLIDAYS:,}")
    checked = tuple(map(_checked, items))
    if checked and len(names := holiday_table(checked).names) > MAX_NAMES:
        raise ValueError(f"these have {len(names)} holidays of different names; the limit is {MAX_NAMES}")
    return checked


def named_days(items: tuple[str, ...], years: range) -> dict[date, str]:
    """The holidays of these years. Where two share a day, the one from the earlier item counts."""
    found: dict[date, str] = {}
    for item in items:
        days = {date.fromisoformat(item): _LISTED} if item[0].isdigit() else _days_of(item, years)
        found = days | found
    return {day: found[day] for day in sorted(found) if day.year in years}


def regions_of(code: str) -> tuple[str, ...]:
    """The regions within a country. A region has none."""
    return () if "-" in code else tuple(_calendar(code, ()).subdivisions)


@cache
def holiday_table(items: tuple[str, ...]) -> HolidayTable:
    found = named_days(items, YEARS)
    weekend = next((_calendar(item, YEARS[-1:]).weekend for item in items if not item[0].isdigit()), {5, 6})
    names = sorted(set(found.values()))
    days = np.zeros(END_DAY - FIRST_DAY + 2)
    for kind, shift in ((DAY_BEFORE, -1), (DAY_AFTER, 1), (ON_WEEKDAY, 0)):
        for day, name in found.items():
            if not (shift and day.weekday() in weekend):
                own = ON_WEEKEND if day.weekday() in weekend else kind
                days[(day - date(YEARS.start, 1, 1)).days + shift] = 1 + KINDS * names.index(name) + own
    sampled = {(day - date(1970, 1, 1)).days: name for day, name in found.items() if day.year in SAMPLE_YEARS}
    samples = (tuple(day for day in sampled if sampled[day] == name != _LISTED) for name in names)
    return HolidayTable(tuple(names), days, tuple(samples))


def _days_of(code: str, years: range) -> dict[date, str]:
    calendar = _calendar(code, years)
    named = [(day, name) for day in calendar for name in calendar.get_list(day)]
    counts = Counter((day.year, name) for day, name in named)
    # Of a day's several names, the first is written last.
    return {day: _REMARK.sub("", name) for day, name in reversed(named) if counts[day.year, name] < WEEKLY}


def _checked(item: object) -> str:
    text = item.isoformat() if type(item) is date else item
    if isinstance(text, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII):
        if date.fromisoformat(text).year not in YEARS:
            raise ValueError(f"{text} is not in the years {YEARS[0]} to {YEARS[-1]}")
        return text
    if not (isinstance(text, str) and _CODE.fullmatch(text)):
        raise ValueError(
            'expected a country such as "DE", a region such as "US-CA", or a date such as 2025-12-24'
        )
    _calendar(text, ())
    return text


def _calendar(code: str, years: Any) -> Any:
    import holidays  # Only a profile that names a country pays for this.

    country, _, region = code.partition("-")
    try:
        plain = holidays.country_holidays(country)
    except NotImplementedError:
        raise ValueError(f"no holidays are known for the country {country!r}") from None
    if region and region not in (*plain.subdivisions, *plain.subdivisions_aliases):
        raise ValueError(
            f"{country} has no region {region!r}; it has {', '.join(plain.subdivisions) or 'none'}"
        )
    # Names are stored with their effects, so they must not depend on the process's locale.
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some countries' dates are known for fewer years.
        return holidays.country_holidays(country, subdiv=region or None, years=years, language=language)
