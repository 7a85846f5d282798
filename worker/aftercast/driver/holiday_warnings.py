"""Warnings for a profile's `holidays` that give fewer days than their user would expect."""

from collections import Counter
from datetime import date
from functools import lru_cache

from aftercast.engine.clock.holidays import named_days, regions_of

#: A country's code should have the days that this share of its regions have.
MOST_REGIONS = 2 / 3


@lru_cache(maxsize=256)
def holiday_warnings(items: tuple[str, ...], today: date) -> list[str]:
    """A sentence for each code that has no days in the year of `today`, or that needs a region."""
    warnings, year = [], today.year
    for code in (item for item in dict.fromkeys(items) if not item[0].isdigit()):
        regions = [f"{code}-{region}" for region in regions_of(code)]
        has_region = any(item.startswith(f"{code}-") for item in items)
        if not has_region and (lacking := _lacking(items, regions, year)):
            example = max(regions, key=lambda region: len(lacking.keys() & _days((region,), year).keys()))
            days = ", ".join(f"{name} ({day})" for day, name in lacking.items())
            warnings.append(
                f'"{code}" lacks days that most of its regions have: {days}. '
                f'Name a region, such as "{example}".'
            )
        elif not _days((code,), year):
            warnings.append(f'"{code}" has no days in {year}. List the dates that matter to the series.')
    return warnings


def _lacking(items: tuple[str, ...], regions: list[str], year: int) -> dict[date, str]:
    """The days that most of the regions have, and that none of the items gives."""
    regional = [_days((region,), year) for region in regions]
    counts = Counter(day for days in regional for day in days)
    common = {day for day, count in counts.items() if count >= MOST_REGIONS * len(regions)}
    return {
        day: Counter(days[day] for days in regional if day in days).most_common(1)[0][0]
        for day in sorted(common - _days(items, year).keys())
    }


def _days(items: tuple[str, ...], year: int) -> dict[date, str]:
    return named_days(items, range(year, year + 1))
