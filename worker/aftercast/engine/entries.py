"""The input contract: raw entries become a batch for the engine, or are refused with a reason."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from aftercast.engine.batch import MAX_VALUE, Batch, Floats, Refusal
from aftercast.engine.duration import Seconds
from aftercast.engine.timestamps import Unit, format_time, parse_timestamp, parse_timestamps
from aftercast.section import Section

#: The longest name, in bytes, of a series or of an outside source.
MAX_NAME_BYTES = 256

#: Every reason that the parser gives.
REASONS = (
    "no_series",
    "bad_series",
    "no_value",
    "bad_value",
    "bad_forecast",
    "out_of_range",
    "bad_ts",
    "future",
    "too_large",
)

_OWN_FIELDS = {b"series": "bad_series", b"value": "bad_value", b"ts": "bad_ts"}
_OUTSIDE = b"f."
# On text made of these alone, `float` reads decimal numbers and nothing else: no 1_000, nan or inf.
_DECIMAL = b"0123456789+-.eE"
_NOT_FINITE = re.compile(rb"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
_QUOTED_BYTES = 40


class EntrySettings(Section):
    """The `[entries]` table: how input entries are read."""

    ts_unit: Unit = "auto"
    """The unit of a numeric `ts`: "s", "ms", "us", "ns", or "auto" to judge by its magnitude."""
    max_future: Seconds = Field(86_400.0, ge=0)
    """How far `ts` may lie beyond the entry's arrival (in a backtest, the present)."""
    max_bytes: int = Field(65_536, ge=1024, le=16 * 2**20)
    """The most bytes in one entry, names and values together."""
    max_fields: int = Field(256, ge=3, le=10_000)
    """The most fields in one entry, ignored ones included."""


@dataclass(slots=True)
class Parsed:
    """Each entry is either a row of the batch or refused."""

    batch: Batch
    #: For each row of the batch, its index among the entries.
    rows: Sequence[int]
    #: By index among the entries.
    refused: dict[int, Refusal]


class Oversized(list[bytes]):
    """The start of an entry that was over the limits and never held whole, with the size that it had."""

    def __init__(self, start: Sequence[bytes], fields: int, size: int) -> None:
        super().__init__(start)
        self.fields, self.size = fields, size


class _Refused(Exception):
    """Carries a reason and a message."""


class Parser:
    """Reads entries. Whatever bytes they hold, it does not raise."""

    def __init__(self, settings: EntrySettings) -> None:
        self._settings = settings

    def parse(
        self, entries: Sequence[Sequence[bytes]], arrival: Floats, now_ms: float | None = None
    ) -> Parsed:
        """Read flat `[field, value, ...]` lists.

        `arrival` holds each entry ID's time in epoch milliseconds. Where it is NaN, `future` is judged
        against `now_ms`.
        """
        arrival = np.ascontiguousarray(arrival, dtype=np.float64)
        present = arrival if now_ms is None else np.where(np.isnan(arrival), now_ms, arrival)
        latest = present * 1e3 + self._settings.max_future * 1e6
        batch = self._by_column(entries, arrival, latest)
        if batch is not None:
            return Parsed(batch, range(len(entries)), {})
        return self._by_entry(entries, arrival, latest)

    def _by_column(self, entries: Sequence[Sequence[bytes]], arrival: Floats, latest: Floats) -> Batch | None:
        """The fast path, for sound entries that have the same fields in the same order. Otherwise None."""
        count = len(entries)
        if Oversized in map(type, entries):
            return None
        try:
            columns = list(zip(*entries, strict=True))
            names = columns[0::2]
            cells = {name[0]: column for name, column in zip(names, columns[1::2], strict=True)}
            if (
                len(cells) != len(names)
                or len(cells) > self._settings.max_fields
                or any(name.count(name[0]) != count for name in names)
            ):
                return None
            widest = {name: max(map(len, column)) for name, column in cells.items()}
            if (
                sum(widest.values()) + sum(map(len, widest)) > self._settings.max_bytes
                or widest[b"series"] > MAX_NAME_BYTES
                or not all(cells[b"series"])
            ):
                return None
            series = list(map(bytes.decode, cells[b"series"]))
            value = _numbers(cells[b"value"])
            if b"ts" in cells:
                ts = parse_timestamps(cells[b"ts"], self._settings.ts_unit)
            else:
                ts = np.full(count, np.nan)
            sources = {
                _source(name): _numbers(column).tolist()
                for name, column in cells.items()
                if name.startswith(_OUTSIDE)
            }
        except (KeyError, ValueError, _Refused):
            return None
        if (ts > latest).any():
            return None
        forecasts = enumerate(zip(*sources.values(), strict=True))
        outside = {row: dict(zip(sources, numbers, strict=True)) for row, numbers in forecasts}
        return Batch(series, value, ts, arrival, outside)

    def _by_entry(self, entries: Sequence[Sequence[bytes]], arrival: Floats, latest: Floats) -> Parsed:
        names, values, times = [], [], []
        rows: list[int] = []
        outside: dict[int, dict[str, float]] = {}
        refused: dict[int, Refusal] = {}
        for index, (entry, limit) in enumerate(zip(entries, latest.tolist(), strict=True)):
            try:
                series, value, ts, forecasts = self._read(entry, limit)
            except _Refused as refusal:
                refused[index] = Refusal(*refusal.args)
                continue
            if forecasts:
                outside[len(rows)] = forecasts
            names.append(series)
            values.append(value)
            times.append(ts)
            rows.append(index)
        batch = Batch(
            names, np.array(values, np.float64), np.array(times, np.float64), arrival[rows], outside
        )
        return Parsed(batch, rows, refused)

    def _read(self, entry: Sequence[bytes], latest: float) -> tuple[str, float, float, dict[str, float]]:
        self._check_size(entry)
        own: dict[bytes, bytes] = {}
        forecasts: dict[str, float] = {}
        for name, raw in zip(entry[0::2], entry[1::2], strict=False):
            if name in _OWN_FIELDS:
                if name in own:
                    raise _Refused(_OWN_FIELDS[name], f"{name.decode()} is given twice")
                own[name] = raw
            elif name.startswith(_OUTSIDE):
                source = _source(name)
                if source in forecasts:
                    raise _Refused("bad_forecast", f"field {_quote(name)} is given twice")
                forecasts[source] = _number(name, raw, "bad_forecast")

        if b"series" not in own:
            raise _Refused("no_series", "series is missing")
        series = _name("series", own[b"series"], "bad_series")
        if b"value" in own:
            value = _number(b"value", own[b"value"], "bad_value")
        elif forecasts:
            value = math.nan
        else:
            raise _Refused("no_value", "value is missing, and there is no f.<name> field")
        ts = self._time(own[b"ts"], latest) if b"ts" in own else math.nan
        return series, value, ts, forecasts

    def _check_size(self, entry: Sequence[bytes]) -> None:
        fields, size = len(entry) // 2, sum(map(len, entry))
        if isinstance(entry, Oversized):
            fields, size = entry.fields, entry.size
        if fields > (limit := self._settings.max_fields):
            raise _Refused("too_large", f"the entry has {fields} fields; entries.max_fields is {limit}")
        if size > (limit := self._settings.max_bytes):
            raise _Refused("too_large", f"the entry has {size} bytes; entries.max_bytes is {limit}")

    def _time(self, raw: bytes, latest: float) -> float:
        try:
            ts = float(parse_timestamp(raw, self._settings.ts_unit))
        except ValueError as error:
            raise _Refused("bad_ts", _about(b"ts", raw, str(error))) from None
        if ts > latest:
            cause = f"reads as {format_time(ts // 1000)}, further ahead than entries.max_future allows"
            raise _Refused("future", _about(b"ts", raw, f"{cause} ({self._settings.max_future:.12g} s)"))
        return ts


def _numbers(column: Sequence[bytes]) -> Floats:
    if b"".join(column).translate(None, _DECIMAL):
        raise ValueError("not decimal")
    numbers = np.fromiter(map(float, column), np.float64, len(column))
    if np.abs(numbers).max() > MAX_VALUE:
        raise ValueError("out of range")
    return numbers


def _number(field: bytes, raw: bytes, reason: str) -> float:
    text = raw.strip()
    try:
        if text.translate(None, _DECIMAL):
            raise ValueError("not decimal")
        number = float(text)
    except ValueError:
        raise _Refused(reason, _about(field, raw, _why_no_number(text))) from None
    if abs(number) > MAX_VALUE:
        raise _Refused("out_of_range", _about(field, raw, f"is out of range: the limit is ±{MAX_VALUE:g}"))
    return number


def _why_no_number(text: bytes) -> str:
    if not text:
        return "is empty"
    if _NOT_FINITE.fullmatch(text):
        return "is not a finite number"
    try:
        text.decode()
    except UnicodeDecodeError:
        return "is not UTF-8"
    return "is not a number such as 41.5 or -2e3"


def _source(field: bytes) -> str:
    return _name("the <name> of an f.<name> field", field.removeprefix(_OUTSIDE), "bad_forecast")


def _name(what: str, raw: bytes, reason: str) -> str:
    if not raw:
        raise _Refused(reason, f"{what} is empty")
    if len(raw) > MAX_NAME_BYTES:
        raise _Refused(reason, f"{what} has {len(raw)} bytes; the limit is {MAX_NAME_BYTES}")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        raise _Refused(reason, f"{what} {_quote(raw)} is not UTF-8") from None


def _about(field: bytes, raw: bytes, cause: str) -> str:
    label = _quote(field)[1:-1]
    return f"{label} {_quote(raw)} {cause}" if raw else f"{label} {cause}"


def _quote(raw: bytes) -> str:
    """A short, printable form of a user's bytes."""
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        return repr(raw[:_QUOTED_BYTES] + b"..." * (len(raw) > _QUOTED_BYTES))[1:]
    return repr(text[:_QUOTED_BYTES] + "..." * (len(text) > _QUOTED_BYTES))
