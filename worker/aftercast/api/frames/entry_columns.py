"""A frame's entries as columns. Only those that are not plainly valid are spelt out for the parser."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import isnan

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aftercast.api.entries import Entry, make_entry, parse, spell
from aftercast.api.frames.conversion import cells_of
from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import MAX_VALUE, Batch, join, take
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
        sources: dict[str, pd.Series],
        zones: LocalTimes | None,
    ) -> None:
        """`names` has the series of each cell in `values`. `zones` reads the times that have no offset."""
        self._names = np.array(names, object).T.ravel().tolist()
        self._values, self._times, self._sources = values, times, sources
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
        sources = {name: cells_of(column.iloc[rows], None) for name, column in self._sources.items()}
        zoned, entries = self._zoned[places].tolist(), []
        for place, at, column, utc in zip(places, rows_at.tolist(), columns.tolist(), zoned, strict=True):
            ts = times[at] if isnan(utc) else f"{np.datetime64(int(utc), 'us')}Z"
            outside = {name: cells[at] for name, cells in sources.items()}
            entries.append(make_entry(self._names[place], values[column][at], ts, outside))
        return entries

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
        plain = np.full(len(self), not self._sources or _has_room(parser, self._sources))
        value, ts = np.column_stack(list(map(_numbers, self._values))).ravel(), self._zoned
        if self._times is not None:
            ts = np.where(np.isnan(ts), _microseconds(self._times, parser.settings.ts_unit).repeat(width), ts)
            plain &= (ts > EARLIEST) & (ts < LATEST)
        outside: dict[int, dict[str, float]] = {}
        for name, column in self._sources.items():
            forecasts = _numbers(column).repeat(width)
            given = np.flatnonzero(column.notna().to_numpy().repeat(width))
            plain[given] &= np.abs(forecasts[given]) <= MAX_VALUE
            for place, forecast in zip(given.tolist(), forecasts[given].tolist(), strict=True):
                outside.setdefault(place, {})[name] = forecast
        plain &= parser.accepts(self._series, value, ts, time.time() * 1000)
        return Batch(self._series, value, ts, np.full(len(self), np.nan), outside), plain


def _has_room(parser: Parser, sources: Iterable[str]) -> bool:
    """Whether the parser takes an entry with these outside sources, and every field at its longest."""
    longest = b"0" * LONGEST
    entry = make_entry("s" * MAX_NAME_BYTES, longest, longest, dict.fromkeys(sources, longest))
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
