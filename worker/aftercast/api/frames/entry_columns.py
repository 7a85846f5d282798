"""A frame's entries as columns. Only those that are not plainly valid are spelt out for the parser."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from math import isnan

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aftercast.api.entries import Entry, make_entry, parse, spell, spelt
from aftercast.api.frames.conversion import cells_of
from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import FORECAST, MAX_VALUE, REGRESSOR, TARGET, Batch, Known, join, take
from aftercast.entries.fields import MAX_NAME_BYTES
from aftercast.entries.parser import Parsed, Parser
from aftercast.entries.timestamps import EARLIEST, LATEST, LONGEST, Unit, local_time, parse_timestamps
from aftercast.entries.zones import LocalTimes


class EntryColumns:
    """One entry for each cell of the columns of values, row by row."""

    def __init__(
        self,
        names: list[list[bytes | None]],
        values: list[pd.Series],
        times: pd.Series | None,
        known: dict[str, pd.Series],
        zones: LocalTimes | None,
        counts: Callable[[str], bool],
    ) -> None:
        """`names` has the series of each cell in `values`. `known` has the columns of further fields.

        `zones` reads the times that have no offset. `counts` is as for the parser.
        """
        self._names = np.array(names, object).T.ravel().tolist()
        self._values, self._times, self._known, self._counts = values, times, known, counts
        texts = {name: (name or b"").decode(errors="surrogateescape") for name in set(self._names)}
        self._series = list(map(texts.__getitem__, self._names))
        #: The times that a zone has decided, in microseconds, and NaN for the rest.
        self._zoned = np.full(len(self), np.nan)
        if zones and times is not None:
            local = _local_times(times).repeat(len(values))
            places = np.flatnonzero(~np.isnan(local))
            self._zoned[places] = zones.in_utc([self._series[i] for i in places.tolist()], local[places])

    def __len__(self) -> int:
        return len(self._names)

    def spelt(self, places: Sequence[int]) -> list[Entry]:
        """The fields of some of the entries."""
        rows, columns = np.divmod(np.array(places, np.intp), len(self._values))
        rows, rows_at = np.unique(rows, return_inverse=True)
        values = [cells_of(column.iloc[rows], None) for column in self._values]
        times = [None] * len(rows) if self._times is None else cells_of(self._times.iloc[rows], "")
        known = {name: cells_of(column.iloc[rows], None) for name, column in self._known.items()}
        zoned, entries = self._zoned[places].tolist(), []
        for place, at, column, utc in zip(places, rows_at.tolist(), columns.tolist(), zoned, strict=True):
            ts = times[at] if isnan(utc) else f"{np.datetime64(int(utc), 'us')}Z"
            entry = make_entry(self._names[place], values[column][at], ts, None)
            fields = spelt({name: cells[at] for name, cells in known.items()})
            if fields and entry.get("ts") and "value" not in entry and self._is_plan(place, fields):
                fields[TARGET] = entry["ts"]
            entries.append(entry | fields)
        return entries

    def _is_plan(self, place: int, fields: Entry) -> bool:
        """Among the values, an outside forecast is of the next one. A counted event needs no value."""
        after_last = self._after_last_value[place]
        if self._counts(self._series[place]):
            return bool(after_last > 0)
        return not (after_last <= 0 and any(name.startswith(FORECAST) for name in fields))

    @cached_property
    def _after_last_value(self) -> Floats:
        """How long after its series' last value each entry is. NaN if it has none."""
        valued = np.column_stack([column.notna() for column in self._values]).ravel()
        times, series = (
            self._all_times("auto"),
            np.unique(np.array(self._series, object), return_inverse=True)[1],
        )
        latest = np.full(len(self), np.nan)
        np.fmax.at(latest, series[valued], times[valued])
        return np.asarray(times - latest[series])

    def _all_times(self, unit: Unit) -> Floats:
        if self._times is None:
            return self._zoned
        given = _microseconds(self._times, unit).repeat(len(self._values))
        return np.where(np.isnan(self._zoned), given, self._zoned)

    def parsed(self, parser: Parser) -> Parsed:
        """What the parser makes of all the entries."""
        whole, plain = self._read_plainly(parser)
        if plain.all():
            return Parsed(whole, range(len(self)), {})
        others = np.flatnonzero(~plain).tolist()
        rest = parse(self.spelt(others), parser)
        places = np.flatnonzero(plain).tolist()
        batch = join([take(whole, places), rest.batch])
        places += [others[row] for row in rest.rows]
        refused = {others[row]: why for row, why in rest.refused.items()}
        return Parsed(take(batch, np.argsort(places).tolist()), sorted(places), refused)

    def _read_plainly(self, parser: Parser) -> tuple[Batch, NDArray[np.bool_]]:
        """All the entries as a batch, and which of its rows are surely what the parser would give."""
        width = len(self._values)
        plain = np.full(len(self), not self._known or _has_room(parser, self._known))
        value = np.column_stack(list(map(_numbers, self._values))).ravel()
        ts = self._all_times(parser.settings.ts_unit)
        if self._times is not None:
            plain &= (ts > EARLIEST) & (ts < LATEST)
        known: dict[int, Known] = {}
        for field, column in self._known.items():
            has = column.notna().to_numpy().repeat(width)
            if field.startswith(REGRESSOR):
                listed = {
                    name: bool(parser.lists and parser.lists(name, field.encode()))
                    for name in set(self._series)
                }
                has &= np.array([listed[name] for name in self._series], bool)
                column = column.astype("Float64") if column.dtype.kind == "b" else column
            numbers, given = _numbers(column).repeat(width), np.flatnonzero(has)
            plain[given] &= np.abs(numbers[given]) <= MAX_VALUE
            for place, number in zip(given.tolist(), numbers[given].tolist(), strict=True):
                known.setdefault(place, {})[field] = number
        plain &= parser.accepts(self._series, value, ts, time.time() * 1000)
        return Batch(self._series, value, ts, np.full(len(self), np.nan), known), plain


def _has_room(parser: Parser, fields: Iterable[str]) -> bool:
    """Whether the parser takes an entry with these further fields, and every field at its longest."""
    longest = b"0" * LONGEST
    entry = make_entry("s" * MAX_NAME_BYTES, longest, longest, None) | dict.fromkeys(fields, longest)
    return not parse([entry], parser).refused


def _numbers(column: pd.Series) -> Floats:
    """NaN for a blank, and for every cell of a column whose type is not a number's."""
    if column.dtype.kind not in "fiu":
        return np.full(len(column), np.nan)
    return np.asarray(column.to_numpy(np.float64, na_value=np.nan))


def _microseconds(column: pd.Series, unit: Unit) -> Floats:
    """What `parse_timestamp` makes of the cells. NaN for a blank, and for all if it refuses another."""
    if (times := _typed_times(column)) is not None:
        return times
    times, texts = np.full(len(column), np.nan), list(map(spell, cells_of(column, "")))
    if (given := list(filter(None, texts))) and max(map(len, given)) <= LONGEST:
        with suppress(ValueError):
            times[list(map(bool, texts))] = parse_timestamps(given, unit)
    return times


def _local_times(column: pd.Series) -> Floats:
    """What `local_time` makes of the cells, with NaN for None."""
    if (times := _typed_times(column)) is not None:
        first = column.iloc[np.argmax(~np.isnan(times))]
        return np.full(len(column), np.nan) if local_time(spell(first)) is None else times
    texts = list(map(spell, cells_of(column, "")))
    known = {text: local_time(text) for text in set(texts)}
    return np.array([known[text] for text in texts], np.float64)


def _typed_times(column: pd.Series) -> Floats | None:
    """The microseconds in a column of pandas' own times, if all their years have four digits."""
    if not isinstance(column.dtype, np.dtypes.DateTime64DType | pd.DatetimeTZDtype):
        return None
    if not 1000 < column.min().year <= column.max().year < 9999:
        return None
    moments = column.to_numpy(f"datetime64[{column.dt.unit}]").astype("datetime64[us]")
    return np.where(np.isnat(moments), np.nan, moments.view(np.int64))
