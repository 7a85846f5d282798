"""What a user can say of values afterwards or beforehand: that some are ignored, or that one was wrong."""

import json
from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import IntEnum
from math import isfinite
from typing import NamedTuple, Self

from aftercast.entries.batch import MAX_VALUE, Known
from aftercast.entries.timestamps import Unit, local_time, parse_timestamp
from aftercast.entries.zones import readings

#: The most spans that a partition keeps, and the most bytes in a span's glob.
MAX_SPANS, MAX_MATCH = 1000, 1024
#: No clock is further from UTC, in microseconds.
FURTHEST_OFFSET = 16 * 3600e6

#: The journal's own fields of a row. Ignored spans change, so it notes what they meant for each entry: the
#: prefix is followed by the place of an ignored one among all that the entry released, from 0.
IGNORED_FIELD = "ignored "
IGNORED_MARK = {f"{IGNORED_FIELD}0": 1.0}
EDIT_FIELDS = ("edit", "edit from", "edit until", "edit to")


def time_text(name: str, raw: bytes, unit: Unit) -> str:
    """A time in one spelling: ISO 8601, with a Z unless it is on its series' clock. Raises `ValueError`."""
    try:
        time = datetime(1970, 1, 1) + timedelta(microseconds=parse_timestamp(raw, unit))
    except ValueError as error:
        raise ValueError(f"{name} {raw[:80].decode(errors='replace')!r} {error}") from None
    return time.isoformat() + "Z" * (local_time(raw) is None)


def instant(text: str, zone: str | None = None) -> float:
    """A `time_text` in epoch microseconds, for a series in this zone."""
    time = parse_timestamp(text.encode())
    return float(readings(zone, time)[0] if zone and not text.endswith("Z") else time)


class Span(NamedTuple):
    """Ignores the values from `start` up to `end` of the series that `match` names, or matches as a glob."""

    match: str
    #: Each is a `time_text`.
    start: str
    end: str

    @classmethod
    def parse(cls, match: str, start: bytes, end: bytes, unit: Unit = "auto") -> Self:
        """Raises `ValueError`."""
        if not 0 < len(match.encode()) <= MAX_MATCH:
            raise ValueError(f"the series' name or glob must have 1 to {MAX_MATCH:,} bytes")
        span = cls(match, time_text("the start", start, unit), time_text("the end", end, unit))
        on_two_clocks = span.start.endswith("Z") != span.end.endswith("Z")
        if instant(span.end) + FURTHEST_OFFSET * on_two_clocks <= instant(span.start):
            raise ValueError(f"the end, {span.end}, must be after the start, {span.start}")
        return span

    def order(self) -> tuple[str, str, str]:
        """What a list is sorted by."""
        return self.start, self.end, self.match

    @property
    def times(self) -> str:
        """As the commands take them."""
        return f"{self.start}/{self.end}"


def not_listed(span: Span) -> ValueError:
    return ValueError(f"{span.times} is not an ignored span of {span.match!r}. Give it as it is listed")


def untimed_warning(example: str, count: int) -> str:
    return (
        f"the past of {count:,} series, such as {example!r}, is unchanged: their values came without `ts`, "
        "and their profile gives no `step` to find them by"
    )


def pack_spans(spans: Iterable[Span]) -> bytes:
    """JSON, or nothing if there are none."""
    return json.dumps(listed).encode() if (listed := list(spans)) else b""


def unpack_spans(packed: bytes | None) -> list[Span]:
    """Raises `ValueError`."""
    try:
        return [Span.parse(name, a.encode(), b.encode()) for name, a, b in json.loads(packed or b"[]")]
    except (TypeError, AttributeError) as error:
        raise ValueError(error) from None


class Correction(NamedTuple):
    series: str
    value: float
    #: A `time_text`.
    ts: str

    @classmethod
    def parse(cls, series: str, value: bytes, ts: bytes, unit: Unit = "auto") -> Self:
        """Raises `ValueError`."""
        try:
            number = float(value)
        except ValueError:
            raise ValueError(f"the value {value[:80].decode(errors='replace')!r} is not a number") from None
        if not (isfinite(number) and abs(number) <= MAX_VALUE):
            raise ValueError(f"the value must be a number within ±{MAX_VALUE:g}. To leave one out, ignore it")
        return cls(series, number, time_text("the time", ts, unit))


class EditKind(IntEnum):
    IGNORE = 0
    #: Ignored values count again.
    HEED = 1
    REPLACE = 2


class Edit(NamedTuple):
    """A change to one series' values from `start` up to `end`, which are in epoch microseconds."""

    kind: float
    start: float
    end: float
    value: float = 0.0

    @classmethod
    def of(cls, known: Known) -> Self:
        return cls(*(known.get(name, 0.0) for name in EDIT_FIELDS))

    def as_known(self) -> Known:
        return dict(zip(EDIT_FIELDS, map(float, self), strict=True))


def is_edit(known: Known) -> bool:
    return EDIT_FIELDS[0] in known
