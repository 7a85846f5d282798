"""A data frame's rows as input entries."""

import json
import re
from collections.abc import Callable, Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from math import nan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from aftercast.api.entries import name_of, parse, spell
from aftercast.api.frames.conversion import as_pandas, cells_of, heading_parts, with_index
from aftercast.api.frames.entry_columns import EntryColumns
from aftercast.api.frames.tables import FrameTable, FrameTables, with_table
from aftercast.api.series_names import label_for
from aftercast.entries.batch import FORECAST, REGRESSOR
from aftercast.entries.fields import regressor_columns
from aftercast.entries.parser import EntrySettings, Parser
from aftercast.entries.zones import LocalTimes

if TYPE_CHECKING:
    from aftercast.api.frames.columns import FoundColumns

_FIELDS = ("series", "ts", "value")
#: To find how the series that exist were named, this many rows are tried, under this many doubtful columns.
_ROWS_TRIED, _COLUMNS_TRIED = 200, 4


class Learned(NamedTuple):
    """What is known of the series that the entries are for. A client knows none of it."""

    series: Container[str] = ()
    #: A series' latest time, in microseconds, and its value then. Each is NaN if there is none.
    latest: Callable[[str], tuple[float, float]] = lambda _: (nan, nan)
    zone_of: Callable[[str], str | None] | None = None
    settings: EntrySettings = EntrySettings()
    #: Whether the rows may be events for buckets.
    events: bool = True
    regressors: Sequence[str] = ()
    #: Whether a series' rows are counted, and so need no value.
    counts: Callable[[str], bool] = lambda _: False


class FrameEntries(NamedTuple):
    entries: EntryColumns
    #: The frame's index, with a row's label once for each of its values.
    index: pd.Index
    #: The names in its `f.<name>` columns.
    sources: list[str]
    #: The regressors that it has no column for.
    lacking: list[str]
    #: The tables to read the next frame by, once this one has been taken.
    tables: FrameTables


def read_entries(given: Any, named: Mapping[str, Any], tables: FrameTables, learned: Learned) -> FrameEntries:
    """`named` has the columns that the caller chose as `series`, `ts` and `value`: each None, one or a list.

    With no series column, a series is named after its column of values.
    """
    original = as_pandas(given)
    index, frame = original.index, with_index(original)
    headings = list(map(str, frame.columns))
    if not frame.columns.is_unique or len(set(headings)) < len(headings):
        raise ValueError("the frame has two columns of the same name")
    roles = {role: _chosen(frame, role, named.get(role)) for role in _FIELDS}
    frame = frame.set_axis(headings, axis=1)
    if not roles["ts"] and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        roles["ts"], frame = ["ts"], frame.assign(ts=index)
    columns = regressor_columns(headings, learned.regressors)
    if twice := [c for c in columns.values() if any(c in chosen for chosen in roles.values())]:
        raise ValueError(f"the column {twice[0]!r} is a regressor, and cannot have another role")
    regressors = {REGRESSOR + name: frame[column] for name, column in columns.items()}
    frame = frame.drop(columns=list(columns.values())) if columns else frame
    reader = _Reader(frame, heading_parts(original), learned, regressors)
    table, times = FrameTable.of(roles["ts"], roles["value"], roles["series"]), None
    if len(frame) and not _is_plain(frame, roles, len(reader.sources)):
        key = json.dumps([sorted(frame.columns), roles])
        table, times = reader.find_table(roles, key, tables)
        tables = with_table(tables, key, table)
    if len(frame) and not table.values and not reader.known:
        raise ValueError(f"no column 'value' among {list(frame.columns)}; name one with value=")
    index = index.repeat(len(table.values) or 1)
    lacking = [name for name in learned.regressors if name not in columns]
    return FrameEntries(reader.entries(table, times), index, reader.sources, lacking, tables)


class _Reader:
    def __init__(
        self,
        frame: pd.DataFrame,
        headings: dict[str, list[object]],
        learned: Learned,
        regressors: dict[str, pd.Series],
    ) -> None:
        self._frame, self._headings, self._learned = frame, headings, learned
        self.sources = [c.removeprefix(FORECAST) for c in frame.columns if c.startswith(FORECAST)]
        self.known = {FORECAST + name: frame[FORECAST + name] for name in self.sources} | regressors

    def find_table(
        self, roles: dict[str, list[str]], key: str, tables: FrameTables
    ) -> tuple[FrameTable, list[str] | None]:
        """Also gives the times, if they had to be read from text."""
        from aftercast.api.frames.columns import find_columns  # Imports Arrow.

        series, events = self._learned.series, self._learned.events
        if (known := tables.get(key)) is None:
            found = find_columns(self._frame, roles, None, series, events)
            if roles["series"]:
                return found.table, found.times
            if (known := self._related(found.table, tables)) is None:
                return self._as_series_are_named(found, tables), found.times
        found = find_columns(self._frame, roles, known, series, events)
        table = found.table
        if column := next((c for c in found.doubtful if self._brings_other_series(found, c)), None):
            table = table.named_by(sorted([*table.labels, column], key=found.order.index))
        return table.without_constants(found.changed), found.times

    def entries(self, table: FrameTable, times: list[str] | None) -> EntryColumns:
        frame, learned = self._frame, self._learned
        values = {c: frame[c] for c in table.values} or {"value": pd.Series(nan, frame.index)}
        return EntryColumns(
            [self._names(frame, table, column) for column in values],
            list(values.values()),
            pd.Series(times, dtype=object) if times else frame[table.ts[0]] if table.ts else None,
            self.known,
            LocalTimes(learned.zone_of, lambda name: learned.latest(name)[0])
            if learned.zone_of and table.ts
            else None,
            learned.counts,
        )

    def _names(
        self, frame: pd.DataFrame, table: FrameTable, column: str, check: bool = True
    ) -> list[bytes | None]:
        """Each row's series in a column of values, or None where a label is blank."""
        rows = list(zip(*(_labels(frame[label]) for label in table.labels), strict=True)) or [()] * len(frame)
        heading, names = self._headings.get(column, [column]), {}
        for row in dict.fromkeys(rows):
            parts = table.name_parts(row, column, heading)
            names[row] = None if None in parts else label_for(parts, self._learned.series)
        for place, label in enumerate(table.labels if check else ()):
            _check_digits(frame[label], ((row[place], name) for row, name in names.items()))
        texts = {row: None if name is None else spell(name) for row, name in names.items()}
        return list(map(texts.__getitem__, rows))

    def _related(self, table: FrameTable, tables: FrameTables) -> FrameTable | None:
        """A new table as the continuation of one that differs only in columns without a role."""
        columns = set(self._frame.columns)
        for other in reversed(tables.values()):
            same_values = set(table.values) - set(other.labels) == set(other.values)
            if (
                same_values
                and columns >= set(other.labels)
                and set(table.labels) <= {*other.labels, *other.constant}
            ):
                constant = table.constant | {c: cell for c, cell in other.constant.items() if c in columns}
                return replace(other, ts=table.ts, constant=constant, day_first=table.day_first)
        return None

    def _as_series_are_named(self, found: "FoundColumns", tables: FrameTables) -> FrameTable:
        """A new table, with the most labels under which it goes on with series that exist, if any do."""
        table, series = found.table, self._learned.series
        taken = {label for other in tables.values() for label in other.labels}
        doubtful = [column for column in found.doubtful if column not in taken][:_COLUMNS_TRIED]
        sure = [label for label in table.labels if label not in doubtful]
        sample = self._frame.iloc[:: len(self._frame) // _ROWS_TRIED + 1]
        for count in range(len(doubtful), -1, -1) if series else ():
            for some in combinations(doubtful, count):
                labels = sorted([*sure, *some], key=found.order.index)
                labels = table.labels if set(labels) == set(table.labels) else labels
                constant = {c: cell for c, cell in table.constant.items() if c not in labels}
                for only_value in dict.fromkeys([table.only_value, None]):
                    option = replace(table, namings=[labels], constant=constant, only_value=only_value)
                    names = (name for c in table.values for name in self._names(sample, option, c, False))
                    if any(name is not None and name_of(name) in series for name in names):
                        return option
        return table

    def _brings_other_series(self, found: "FoundColumns", column: str) -> bool:
        """Whether the rows with a new cell in the column go over times that their series has passed.

        Rows that repeat their series' latest value are the same data again, under a new batch number or so.
        """
        table, learned = found.table, self._learned
        if not (table.ts and learned.series):
            return False
        cells = cells_of(self._frame[column], None)
        is_new = [cell is not None and name_of(cell) != table.constant[column] for cell in cells]
        places = np.flatnonzero(np.repeat(is_new, len(table.values) or 1)).tolist()
        batch = parse(self.entries(table, found.times).spelt(places), Parser(learned.settings)).batch
        latest = {name: learned.latest(name) for name in set(batch.series)}
        times, values = np.array([latest[name] for name in batch.series]).reshape(-1, 2).T
        repeated = (batch.value == values)[batch.ts == times]
        return bool((batch.ts <= times).any() and not (len(repeated) and repeated.all()))


def _chosen(frame: pd.DataFrame, role: str, given: Any) -> list[str]:
    if given is None or (isinstance(given, str) and given == role == "value"):
        return [role] if role in frame.columns else []
    columns = list(given) if isinstance(given, list | pd.Index) else [given]
    for column in columns:
        if not isinstance(column, str | int | np.integer) or column not in frame.columns:
            shown = re.sub(r"\s+", " ", repr(column))[:60]
            raise ValueError(f"no column {shown} among {list(frame.columns)}; name one with {role}=")
    return [str(frame.columns[frame.columns.get_loc(column)]) for column in dict.fromkeys(columns)]


def _is_plain(frame: pd.DataFrame, roles: dict[str, list[str]], sources: int) -> bool:
    """Whether every column has its role, and the times need no reading of ours."""
    if len(roles["ts"]) > 1 or sum(map(len, roles.values())) + sources < len(frame.columns):
        return False
    first = frame[roles["ts"][0]].dropna().head(1).tolist() if roles["ts"] else []
    return not any(isinstance(cell, str) and not re.match(r"\d{4}-\d\d|[\d.]{9,}$", cell) for cell in first)


def _labels(column: pd.Series) -> list[Any]:
    cells = cells_of(column, None)
    return (
        [cell if isinstance(cell, Hashable) else str(cell) for cell in cells]
        if column.dtype == object
        else cells
    )


def _check_digits(column: pd.Series, named: Iterable[tuple[Any, Any]]) -> None:
    """Refuse labels that are floats too large to be exact. `named` has each cell with its series' name."""
    kind = column.cat.categories.dtype if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
    exact = 2**24 if kind.kind == "f" and kind.itemsize == 4 else 2**53
    for cell, name in named:
        # Only a series from an earlier release has the float's own spelling in its name.
        if isinstance(cell, float) and exact <= abs(cell) < 2**64 and name and str(cell) not in str(name):
            raise ValueError(
                f"the column {column.name!r} has the label {cell!r}, a float too large to hold every digit. "
                "Read that column as text, or with the dtype 'Int64'"
            )
