"""The arguments and results of `ignore` and `correct`, which the Forecaster and the clients share."""

import warnings
from collections.abc import Iterable
from datetime import datetime

from aftercast.api.entries import Time, name_of, spell
from aftercast.entries.corrections import Correction, Span, untimed_warning
from aftercast.entries.parser import EntrySettings

#: A glob, a start and an end. A time without a zone is on each series' own clock.
ListedSpan = tuple[str, datetime, datetime]


def span_of(match: object, start: Time, end: Time, settings: EntrySettings) -> Span:
    if match is None:
        raise ValueError("give a series' name or a glob")
    return Span.parse(name_of(match), spell(start), spell(end), settings.ts_unit)


def correction_of(series: object, value: float, ts: Time, settings: EntrySettings) -> Correction:
    return Correction.parse(name_of(series), spell(value), spell(ts), settings.ts_unit)


def listed(spans: Iterable[Span]) -> list[ListedSpan]:
    return [
        (match, datetime.fromisoformat(start), datetime.fromisoformat(end)) for match, start, end in spans
    ]


def warn_of_untimed(example: str, count: int) -> None:
    if count:
        warnings.warn(untimed_warning(example, count), stacklevel=3)
