"""Python values as input entries, judged by the worker's own parser."""

import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np

from aftercast.api.series_names import as_label
from aftercast.entries.parser import EntrySettings, Parsed, Parser

#: A datetime (in the profile's zone or UTC, unless it has its own), a date, ISO 8601 text or an epoch number.
Time = datetime | date | str | float
Entry = dict[str, bytes]
#: Equal to UTC. It marks a time that was given without a zone, and is sent without one.
ASSUMED_UTC = timezone(timedelta(0), "UTC")


class RejectedError(ValueError):
    """An observation was refused. `reason` is the code that the `rejected` stream would give."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason, self.message = reason, message

    def __str__(self) -> str:
        return f"{self.message} ({self.reason})"


def spell(given: object) -> bytes:
    """A name, number or time as the text of a field."""
    if isinstance(given, bytes):
        return given
    if isinstance(given, datetime) and getattr(given, "tzinfo", None):
        given = given.replace(tzinfo=None) if given.tzinfo is ASSUMED_UTC else given.astimezone(UTC)
    elif isinstance(given, np.floating):
        given = float(given)
    return str(given).encode(errors="surrogatepass")


def name_of(series: object) -> str:
    """A name that is not text, such as a number in a frame, is learned under its spelling."""
    return spell(as_label(series)).decode(errors="replace")


def make_entry(series: object, value: object, ts: object, outside: Mapping[str, object] | None) -> Entry:
    if outside is not None and not hasattr(outside, "items"):
        raise TypeError("outside must map each source to its forecast, as in {'planner': 115}")
    fields = {"series": as_label(series), "value": value, "ts": ts}
    fields |= {f"f.{name}": forecast for name, forecast in ({} if outside is None else outside).items()}
    return {name: spell(given) for name, given in fields.items() if given is not None}


def parse(
    entries: Sequence[Entry],
    settings: EntrySettings,
    zone_of: Callable[[str], str | None] | None = None,
    counts: Callable[[str], bool] = lambda _: False,
) -> Parsed:
    flat = [[word for name, text in entry.items() for word in (spell(name), text)] for entry in entries]
    return Parser(settings, counts, zone_of).parse(flat, np.full(len(flat), np.nan), time.time() * 1000)
