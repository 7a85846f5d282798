"""Time zones, as tables of the instants at which their offsets change. Times are epoch microseconds.

The rules come from the `tzdata` package. `zoneinfo` prefers the system's, which differ between machines.
"""

from collections.abc import Callable, Sequence
from datetime import datetime
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.entries.timestamps import format_time

#: In epoch seconds: the years 1900 to 2100. Outside them a zone keeps the nearest offset.
_FIRST, _LAST = -2_208_988_800, 4_133_980_800
#: No zone has changed its offset and changed it back within this many seconds.
_PROBE = 6 * 86_400
_DAY = 86_400_000_000


@cache
def packaged_zones() -> frozenset[str]:
    """The names in the `tzdata` package. Any other zone's rules are the system's."""
    return frozenset((files("tzdata") / "zones").read_text(encoding="utf-8").split())


@cache
def checked_zone(name: str) -> str:
    """Raises `ValueError` unless it is an IANA name."""
    if name not in packaged_zones() and name not in (known := available_timezones() - {"localtime"}):
        by_city = {zone.rpartition("/")[2].lower(): zone for zone in sorted(known)}
        close = get_close_matches(name.rpartition("/")[2].lower().replace(" ", "_"), by_city, 1)
        hint = f"did you mean {by_city[close[0]]!r}?" if close else 'expected a name such as "Europe/Berlin"'
        raise ValueError(f"unknown time zone; {hint}")
    return name


@cache
def transitions(name: str) -> tuple[Floats, Floats]:
    """The instants, led by −inf, and the offset from UTC that holds from each."""
    zone = _zone(name)

    def offset(second: int) -> float:
        found = datetime.fromtimestamp(second, zone).utcoffset()
        return found.total_seconds() if found else 0.0

    starts, offsets = [-np.inf], [offset(_FIRST)]
    for probe in range(_FIRST + _PROBE, _LAST, _PROBE):
        low = probe - _PROBE
        while offset(probe) != offsets[-1]:
            high = probe
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if offset(middle) == offsets[-1] else (low, middle)
            starts.append(low := high)
            offsets.append(offset(high))
    return np.multiply(starts, 1e6), np.multiply(offsets, 1e6)


def _zone(name: str) -> ZoneInfo:
    if name not in packaged_zones():
        return ZoneInfo(name)
    with (files("tzdata") / "zoneinfo" / name).open("rb") as file:
        return ZoneInfo.from_file(file, name)


def offset_of(name: str, time: float) -> int:
    starts, offsets = transitions(name)
    return int(offsets[starts.searchsorted(time, "right") - 1])


def readings(name: str, local: int) -> tuple[int, int]:
    """The instants at which the zone's clock shows this time: two in a repeated hour, or one twice.

    A time that the clock skips is read with the offset from before.
    """
    before, after = (local - offset_of(name, local + days * _DAY) for days in (-1, 1))
    right = [time for time in (before, after) if time + offset_of(name, time) == local] or [before]
    return right[0], right[-1]


class LocalTimes:
    """Gives the times in a table their offsets. The order of each series' rows decides in a repeated hour."""

    def __init__(
        self, zone_of: Callable[[str], str | None], latest_of: Callable[[str], float] = lambda _: np.nan
    ) -> None:
        """`latest_of` gives the instant that a series had reached before the table, or NaN."""
        self._zone_of, self._latest_of = zone_of, latest_of
        #: Each series' latest instant near a change of the clock, and whether time was running back.
        self._previous: dict[str, tuple[float, bool]] = {}

    def in_utc(self, series: Sequence[str], local: Floats) -> Floats:
        """The instants of times on the clock of each row's series. NaN where it has no zone."""
        zones = {name: self._zone_of(name) for name in set(series)}
        times = np.full(len(local), np.nan)
        for zone in filter(None, set(zones.values())):
            rows = np.flatnonzero([zones[name] == zone for name in series])
            starts, offsets = transitions(zone)
            before, after = (starts.searchsorted(local[rows] + days * _DAY, "right") - 1 for days in (-2, 2))
            times[rows] = local[rows] - offsets[before]
            for row in rows[before != after].tolist():
                times[row] = self._near_a_change(series[row], zone, int(local[row]))
        return times

    def _near_a_change(self, series: str, zone: str, local: int) -> int:
        first, second = readings(zone, local)
        previous, backward = self._previous.get(series, (-np.inf, False))
        if first < second and series not in self._previous and first <= self._latest_of(series) < second:
            previous = first
        if backward or previous > second:
            time = second if second < previous else first
        else:
            time = first if first > previous else second
        self._previous[series] = time, time < previous
        return time


def local_milliseconds(zone: str | None, times: Floats) -> Floats:
    """Epoch milliseconds as the zone's clock shows them."""
    if zone is None:
        return times
    starts, offsets = transitions(zone)
    return np.asarray(times + offsets[np.searchsorted(starts, 1000 * times, "right") - 1] // 1000)


def local_dates(zone: str | None, times: Floats) -> list[str | None]:
    """Epoch milliseconds as the zone's dates, such as "2025-06-01". None for an unknown time."""
    texts = map(format_time, local_milliseconds(zone, times).tolist())
    return [None if text == "-" else text[:10] for text in texts]
