"""The input contract: raw entries become a batch for the engine, or are refused with a reason."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import FORECAST, MAX_VALUE, TARGET, Batch, Known, Refusal, Single
from aftercast.entries.duration import Seconds
from aftercast.entries.field_paths import FieldPath, Fields, parse_template
from aftercast.entries.fields import (
    FORECAST_FIELD,
    MAX_NAME_BYTES,
    OWN_FIELDS,
    REGRESSOR_FIELD,
    TARGET_FIELD,
    Refused,
    about,
    add_forecast,
    add_regressor,
    is_name,
    read_name,
    read_number,
    read_numbers,
    read_source,
)
from aftercast.entries.mapping import Mapping, is_plain, is_plain_field
from aftercast.entries.timestamps import Unit, format_time, local_time, parse_timestamp, parse_timestamps
from aftercast.entries.zones import readings
from aftercast.section import Section

#: The most characters in a path or a template.
MAX_PATH = 1024
#: An entry that arrives within this many microseconds of its time was sent as it happened.
LIVE = 1800e6

_Times = TypeVar("_Times", float, Floats)

#: Every reason that the parser gives.
REASONS = (
    "no_series",
    "bad_series",
    "no_value",
    "bad_value",
    "bad_forecast",
    "bad_regressor",
    "out_of_range",
    "bad_ts",
    "future",
    "too_large",
)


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
    series: str = Field("series", max_length=MAX_PATH)
    """The path of the series' name, or a template of several, such as "{body.site}.{body.sensor}"."""
    value: str = Field("value", max_length=MAX_PATH)
    """The path of the value: a field, then any keys into its JSON, such as "body.temp"."""
    ts: str | None = Field(None, max_length=MAX_PATH)
    """The path of the time, which every mapped entry must then have. Unset: the optional field `ts`."""
    forecasts: dict[str, str] | None = Field(None, max_length=500)
    """Each outside source's name, and the path of its forecast."""

    @field_validator("series")
    @classmethod
    def _is_a_template(cls, text: str) -> str:
        parse_template(text)
        return text

    @field_validator("value", "ts")
    @classmethod
    def _is_a_path(cls, text: str | None) -> str | None:
        if text is not None:
            FieldPath.parse(text)
        return text

    @field_validator("forecasts")
    @classmethod
    def _are_paths(cls, sources: dict[str, str] | None) -> dict[str, str] | None:
        for text in (sources or {}).values():
            if len(text) > MAX_PATH:
                raise ValueError(f"a path has {len(text)} characters; the limit is {MAX_PATH}")
            FieldPath.parse(text)
        return sources


@dataclass(slots=True)
class Parsed:
    """Each entry is either a row of the batch or refused."""

    batch: Batch
    #: For each row of the batch, its index among the entries.
    rows: Sequence[int]
    #: By index among the entries.
    refused: dict[int, Refusal]


class Oversized(list[bytes]):
    """The start of an entry that was too large to keep, with the whole entry's field count and bytes."""

    def __init__(self, start: Sequence[bytes], fields: int, size: int) -> None:
        super().__init__(start)
        self.fields, self.size = fields, size


class Parser:
    """Reads entries. Whatever bytes they hold, it does not raise."""

    def __init__(
        self,
        settings: EntrySettings,
        counts: Callable[[str], bool] = lambda _: False,
        zone_of: Callable[[str], str | None] | None = None,
        lists: Callable[[str, bytes], bool] | None = None,
    ) -> None:
        """`counts(series)` is true where buckets only count the entries, which then need no value.

        `zone_of(series)` names the zone that times without an offset are in. `lists(series, field)` is true
        of the `x.<name>` fields that its profile uses. The others are ignored.
        """
        self.settings, self._counts, self._zone_of, self.lists = settings, counts, zone_of, lists
        paths = settings.series, settings.value, settings.ts, settings.forecasts or {}
        self._mapping = Mapping(*paths) if paths != ("series", "value", None, {}) else None

    def parse(
        self, entries: Sequence[Sequence[bytes]], arrival: Floats, now_ms: float | None = None
    ) -> Parsed:
        """Read flat `[field, value, ...]` lists.

        `arrival` holds each entry ID's time in epoch milliseconds. Where it is NaN, `future` is judged
        against `now_ms`.
        """
        arrival = np.ascontiguousarray(arrival, dtype=np.float64)
        present = arrival if now_ms is None else np.where(np.isnan(arrival), now_ms, arrival)
        latest = self._latest(present)
        batch = self._by_column(entries, arrival, latest)
        if batch is not None:
            return Parsed(batch, range(len(entries)), {})
        return self._by_entry(entries, arrival, latest)

    def parse_one(self, entry: Sequence[bytes], now_ms: float) -> Single:
        """`parse` for one entry that has no ID. Raises `Refused`."""
        return self._read(entry, self._latest(now_ms))

    def parse_time(self, series: str, raw: bytes, now_ms: float) -> float:
        """The `ts` of such an entry alone, in microseconds. Raises `Refused`."""
        return self._time(series, b"ts", raw, self._latest(now_ms))

    def accepts(self, series: list[str], value: Floats, ts: Floats, now_ms: float) -> NDArray[np.bool_]:
        """For entries whose numbers are already read: those that `parse` would surely take as they are."""
        sound: NDArray[np.bool_] = (np.abs(value) <= MAX_VALUE) & ~(ts > self._latest(now_ms))
        if bad := {name for name in set(series) if not is_name(name)}:
            sound &= [name not in bad for name in series]
        return sound

    def check(self, series: list[str], value: Floats, ts: Floats, now_ms: float) -> Parsed | None:
        """The entries as a batch, if it `accepts` them all."""
        if not self.accepts(series, value, ts, now_ms).all():
            return None
        return Parsed(Batch(series, value, ts, np.full(len(ts), np.nan)), range(len(ts)), {})

    def _latest(self, present_ms: _Times) -> _Times:
        """The latest `ts` that is not refused, in microseconds."""
        return present_ms * 1e3 + self.settings.max_future * 1e6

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
                or len(cells) > self.settings.max_fields
                or any(name.count(name[0]) != count for name in names)
            ):
                return None
            if self._mapping and not all(map(is_plain_field, cells)):
                return None
            widest = {name: max(map(len, column)) for name, column in cells.items()}
            if (
                sum(widest.values()) + sum(map(len, widest)) > self.settings.max_bytes
                or widest[b"series"] > MAX_NAME_BYTES
                or not all(cells[b"series"])
            ):
                return None
            series = list(map(bytes.decode, cells[b"series"]))
            value = read_numbers(cells[b"value"])
            if self._zone_of and any(local_time(raw) is not None for raw in set(cells.get(b"ts", ()))):
                return None
            if b"ts" in cells:
                ts = parse_timestamps(cells[b"ts"], self.settings.ts_unit)
            else:
                ts = np.full(count, np.nan)
            numbers = {
                FORECAST + read_source(name): read_numbers(column).tolist()
                for name, column in cells.items()
                if name.startswith(FORECAST_FIELD)
            }
            for name in (name for name in cells if name.startswith(REGRESSOR_FIELD)):
                listed = {self.lists(one, name) for one in set(series)} if self.lists else {False}
                if len(listed) > 1:
                    return None
                if True in listed:
                    numbers[name.decode()] = read_numbers(cells[name]).tolist()
        except (KeyError, ValueError, Refused):
            return None
        if (ts > latest).any():
            return None
        rows = enumerate(zip(*numbers.values(), strict=True))
        return Batch(
            series, value, ts, arrival, {row: dict(zip(numbers, own, strict=True)) for row, own in rows}
        )

    def _by_entry(self, entries: Sequence[Sequence[bytes]], arrival: Floats, latest: Floats) -> Parsed:
        names, values, times = [], [], []
        rows: list[int] = []
        known: dict[int, Known] = {}
        refused: dict[int, Refusal] = {}
        for index, (entry, limit) in enumerate(zip(entries, latest.tolist(), strict=True)):
            try:
                series, value, ts, fields = self._read(entry, limit)
            except Refused as refusal:
                refused[index] = Refusal(*refusal.args)
                continue
            if fields:
                known[len(rows)] = fields
            names.append(series)
            values.append(value)
            times.append(ts)
            rows.append(index)
        batch = Batch(names, np.array(values, np.float64), np.array(times, np.float64), arrival[rows], known)
        return Parsed(batch, rows, refused)

    def _read(self, entry: Sequence[bytes], latest: float) -> Single:
        self._check_size(entry)
        if self._mapping and not is_plain(entry):
            return self._read_mapped(self._mapping, entry, latest)
        own: dict[bytes, bytes] = {}
        known: Known = {}
        for name, raw in zip(entry[0::2], entry[1::2], strict=False):
            if name in OWN_FIELDS:
                if name in own:
                    raise Refused(OWN_FIELDS[name], f"{name.decode()} is given twice")
                own[name] = raw
            elif name.startswith(FORECAST_FIELD):
                add_forecast(known, name, raw)

        if b"series" not in own:
            raise Refused("no_series", "series is missing")
        series = read_name("series", own[b"series"], "bad_series")
        self._add_regressors(series, entry, known)
        try:
            if b"value" not in own:
                raise Refused("no_value", "value is missing, and there is no f.<name> field")
            value = read_number(b"value", own[b"value"], "bad_value")
        except Refused as refusal:
            value = self._without_value(series, entry, known, refusal)
        latest = math.inf if TARGET in known else latest
        ts = self._time(series, b"ts", own[b"ts"], latest) if b"ts" in own else math.nan
        return series, value, ts, known

    def _read_mapped(self, mapping: Mapping, entry: Sequence[bytes], latest: float) -> Single:
        fields = Fields(entry)
        series, known = mapping.series(fields), mapping.forecasts(fields)
        self._add_regressors(series, entry, known)
        try:
            value = mapping.value(fields)
        except Refused as refusal:
            value = self._without_value(series, entry, known, refusal)
        raw = None if TARGET in known else mapping.ts(fields)
        ts = math.nan if raw is None else self._time(series, mapping.ts_label, raw, latest)
        return series, value, ts, known

    def _add_regressors(self, series: str, entry: Sequence[bytes], known: Known) -> None:
        if self.lists:
            for name, raw in zip(entry[0::2], entry[1::2], strict=False):
                if name.startswith(REGRESSOR_FIELD) and self.lists(series, name):
                    add_regressor(known, name, raw)

    def _without_value(self, series: str, entry: Sequence[bytes], known: Known, refusal: Refused) -> float:
        """The number to use for a missing or bad value. Raises `refusal` if the entry needs a real one.

        A plan's target is added to `known`.
        """
        is_missing, names = refusal.args[0] == "no_value", entry[0::2]
        targets = [raw for name, raw in zip(names, entry[1::2], strict=False) if name == TARGET_FIELD]
        if is_missing and known and targets:
            if targets[1:]:
                raise Refused("bad_ts", f"{TARGET} is given twice")
            known[TARGET] = self._time(series, TARGET_FIELD, targets[0], math.inf)
            return math.nan
        if self._counts(series):
            return 1.0
        if is_missing and any(name.startswith(FORECAST) for name in known):
            return math.nan
        if is_missing and known:
            raise Refused(
                "no_value", f"value is missing. To plan its regressors, give their time as {TARGET}"
            )
        if is_missing and targets:
            raise Refused(
                "no_value", "value is missing, and the plan has no field that the series' profile lists"
            )
        raise refusal

    def _check_size(self, entry: Sequence[bytes]) -> None:
        fields, size = len(entry) // 2, sum(map(len, entry))
        if isinstance(entry, Oversized):
            fields, size = entry.fields, entry.size
        if fields > (limit := self.settings.max_fields):
            raise Refused("too_large", f"the entry has {fields} fields; entries.max_fields is {limit}")
        if size > (limit := self.settings.max_bytes):
            raise Refused("too_large", f"the entry has {size} bytes; entries.max_bytes is {limit}")

    def _time(self, series: str, field: bytes, raw: bytes, latest: float) -> float:
        try:
            ts = float(parse_timestamp(raw, self.settings.ts_unit))
        except ValueError as error:
            raise Refused("bad_ts", about(field, raw, str(error))) from None
        if self._zone_of and (zone := self._zone_of(series)) and (local := local_time(raw)) is not None:
            # In the hour that the clock repeats, an entry that arrives as it happens tells which is meant.
            first, second = readings(zone, local)
            waited = latest - self.settings.max_future * 1e6 - second
            ts = float(second if (first - second) / 2 < waited < LIVE else first)
        if ts > latest:
            cause = f"reads as {format_time(ts // 1000)}, further ahead than entries.max_future allows"
            raise Refused("future", about(field, raw, f"{cause} ({self.settings.max_future:.12g} s)"))
        return ts
