"""Python values as input entries, judged by the worker's own parser."""

import time
from collections.abc import Mapping, Sequence
from datetime import UTC, date, datetime, timedelta, timezone
from math import nan
from typing import Any

import numpy as np

from aftercast.api.series_names import as_label
from aftercast.entries.batch import FORECAST, MAX_VALUE, REGRESSOR, Single
from aftercast.entries.fields import Refused
from aftercast.entries.parser import EntrySettings, Parsed, Parser
from aftercast.entries.timestamps import LONGEST

#: A datetime (in the profile's zone or UTC, unless it has its own), a date, ISO 8601 text or an epoch number.
Time = datetime | date | str | float
Entry = dict[str, bytes]
#: Equal to UTC. It marks a time that was given without a zone, and is sent without one.
ASSUMED_UTC = timezone(timedelta(0), "UTC")
_NUMBERS = {float, int, np.float64}
_BAD_OUTSIDE = "outside must map each source to its forecast, as in {'planner': 115}"
_BAD_REGRESSORS = "regressors must map each name to its value, as in {'promo': 1}"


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


def make_entry(
    series: object,
    value: object,
    ts: object,
    outside: Mapping[str, object] | None,
    regressors: Mapping[str, object] | None = None,
) -> Entry:
    fields = {"series": as_label(series), "value": value, "ts": ts}
    for prefix, given, misuse in (
        (FORECAST, outside, _BAD_OUTSIDE),
        (REGRESSOR, regressors, _BAD_REGRESSORS),
    ):
        if given is not None:
            if not hasattr(given, "items"):
                raise TypeError(misuse)
            fields |= {f"{prefix}{name}": number for name, number in given.items()}
    return spelt(fields)


def spelt(fields: Mapping[str, object]) -> Entry:
    return {name: spell(given) for name, given in fields.items() if given is not None}


def judging_all(settings: EntrySettings, zone: str | None = None) -> Parser:
    """A parser for one who does not know the profiles, and so reads every regressor."""
    return Parser(settings, zone_of=(lambda _: zone) if zone else None, lists=lambda *_: True)


def parse(entries: Sequence[Entry], parser: Parser) -> Parsed:
    return parser.parse(list(map(_flat, entries)), np.full(len(entries), np.nan), time.time() * 1000)


def parse_one(entry: Entry, parser: Parser) -> Single:
    try:
        return parser.parse_one(_flat(entry), time.time() * 1000)
    except Refused as refusal:
        raise RejectedError(*refusal.args) from None


def plain_entry(series: str, value: Any, ts: object, parser: Parser) -> Single | None:
    """What `parse_one` gives for a sound name and a plainly valid number and time. None for the rest."""
    if type(value) not in _NUMBERS or not abs(value) <= MAX_VALUE:
        return None
    if ts is None:
        return series, float(value), nan, {}
    try:
        if len(text := spell(ts)) <= LONGEST:
            return series, float(value), parser.parse_time(series, text, time.time() * 1000), {}
    except Refused:
        pass
    return None


def _flat(entry: Entry) -> list[bytes]:
    flat: list[bytes] = []
    for name, text in entry.items():
        flat += name.encode(errors="surrogatepass"), text
    return flat
