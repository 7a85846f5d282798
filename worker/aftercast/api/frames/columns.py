"""Which of a data frame's columns hold its series, times and values.

A table's first frame is judged as a file would be. Later frames keep to that, and can only add to it.
"""

import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from aftercast.api.entries import name_of
from aftercast.api.frames.tables import FrameTable
from aftercast.files import FileError
from aftercast.files.arrays import listed, texts_of
from aftercast.files.data_rows import DataRows
from aftercast.files.formats.cells import sample_of
from aftercast.files.formats.typed import TypedColumns
from aftercast.files.hints import Hints
from aftercast.files.naming import RowSample
from aftercast.files.spelling import known_names
from aftercast.files.survey import Survey

Roles = dict[str, list[str]]

#: Fewer rows than this need not repeat a label, so there its heading is enough.
FEW_ROWS = 10
#: Those headings. The three that are left out often have another cell in each row.
_LABELS = set(known_names.LABELS) - {"id", "name", "key"}

_ADVICE = {
    "--value-column": "value=",
    "--series-column": "series=",
    "--time-column": "ts=",
    r"[Gg]ive --day-first or --month-first.*": "Convert them with pandas.to_datetime",
    r"Name the decimal mark.*": "Convert them to numbers",
    r", or give --separator.*|, line \d+(?=:)": "",
}


class FoundColumns(NamedTuple):
    table: FrameTable
    #: The times, if they had to be read from text.
    times: list[str] | None
    #: Columns of which the frame alone does not tell whether they name series, the likeliest first.
    doubtful: list[str]
    #: The columns that had one value until this frame.
    changed: list[str]
    #: All of the columns, in the order that they would have in a name.
    order: list[str]


def find_columns(
    frame: pd.DataFrame, chosen: Roles, known: FrameTable | None, series: Container[str], events: bool
) -> FoundColumns:
    """Fills in the roles that are not `chosen`.

    `series` has the names of those that exist. With `events`, one series' rows may share a time.
    """
    arrays = {column: _as_arrow(frame[column]) for column in frame.columns}
    try:
        if known is None:
            return _first(frame, _Judgement(arrays, chosen, chosen, None), series, events)
        return _later(frame, arrays, chosen, known)
    except FileError as error:
        message = str(error)
        for flag, advice in _ADVICE.items():
            message = re.sub(flag, advice, message)
        raise ValueError(message) from None


def _first(frame: pd.DataFrame, judged: "_Judgement", series: Container[str], events: bool) -> FoundColumns:
    cells = {column: _two_cells(array) for column, array in judged.arrays.items()}
    constant = {column: next(iter(found), None) for column, found in cells.items() if len(found) < 2}
    by_heading = judged.by_heading if len(frame) < FEW_ROWS else []
    # Whole numbers under a heading such as `store` are more likely its sales if each row has its own time. In
    # a row or two that shows little, so the other values must be whole numbers too.
    counts = all(pa.types.is_integer(judged.arrays[column].type) for column in judged.values)
    own_times = (len(frame) > 2 or counts) and not (judged.ts and frame.duplicated(judged.ts).any())
    by_heading = [c for c in by_heading if c not in judged.values or not (own_times or c in series)]
    judged.take_as_labels(by_heading)
    # A label that never changes must not rename the frame's one series.
    labels = judged.named or [column for column in judged.usual if column not in constant]
    labels = judged.with_further(labels)
    if not (labels or events) and judged.ts and frame.duplicated(judged.ts).sum() == len(frame) - 1 > 0:
        # A frame of one time has each series once. In a file, that would be no sign of a label.
        labels = [c for c in judged.possible() if c not in constant and not frame.duplicated(c).any()][:1]
    table = FrameTable.of(judged.ts, judged.values, labels)
    constant = {column: cell for column, cell in constant.items() if column not in labels + judged.ts}
    doubtful = [c for c in judged.possible() if constant.get(c) or c in by_heading]
    table = replace(table, constant=constant, day_first=judged.day_first, day_parts=judged.day_parts)
    return FoundColumns(table, judged.times, doubtful, [], judged.order())


def _later(frame: pd.DataFrame, arrays: dict[str, Any], chosen: Roles, known: FrameTable) -> FoundColumns:
    constant, changed, slots = dict(known.constant), [], known.ts + known.labels
    repeats = frame.duplicated(slots).sum() if known.ts else 0
    for column, before in known.constant.items():
        cells = [] if column in known.labels else _two_cells(arrays[column])
        if before is None and len(cells) == 1 and not _is_numeric(arrays[column]):
            constant[column] = cells[0]
        elif set(cells) - {before} and (repeats or column not in known.values):
            changed.append(column)
    # Numbers that begin to change may be values after all. If times repeat, some values may be labels.
    reopened = bool(repeats) or any(_is_numeric(arrays[column]) for column in changed)
    judged = _judged_again(arrays, chosen, known, reopened)
    judged.take_as_labels([c for c in judged.by_heading if c in changed] + known.labels)
    usual = [column for column in judged.usual if column in changed]
    found = judged.with_further(known.labels + usual)

    def separates(column: str) -> bool:
        """Whether a column that has varied all along is needed now. That starts every series again."""
        likely = column in judged.usual + judged.by_heading or not known.labels
        if not (likely and repeats) or judged.is_remark(column):
            return False
        return bool(frame.duplicated([*slots, column]).sum() < repeats)

    offered = dict.fromkeys(found + judged.usual)
    added = [c for c in offered if c not in known.labels and (c in changed or separates(c))]
    new_values = set(judged.values).intersection(changed).difference(known.values)
    timed = bool(known.ts) or any(known.constant.get(column, "") is None for column in judged.ts)
    table = replace(
        known,
        ts=judged.ts if timed else [],
        values=known.values + [column for column in arrays if column in new_values],
        constant=constant,
        day_first=known.day_first if judged.day_first is None else judged.day_first,
        day_parts=judged.day_parts,
    )
    if added and set(table.values) - set(added):
        table = table.named_by(sorted(known.labels + added, key=judged.order().index))
    # Under another heading, a new cell may only mark a new extract of the same series.
    doubtful = [c for c in judged.possible() if c in changed and c not in table.labels + table.values]
    doubtful = [
        c for c in doubtful if (key := known_names.key(c)) in _LABELS or known_names.LIKE_LABEL.fullmatch(key)
    ]
    return FoundColumns(table, judged.times if timed else None, doubtful, changed, judged.order())


def _judged_again(arrays: dict[str, Any], chosen: Roles, known: FrameTable, reopened: bool) -> "_Judgement":
    given, judged = chosen | {"ts": known.ts, "value": known.values}, None
    if reopened:
        with suppress(FileError):
            judged = _Judgement(arrays, chosen, given | {"value": chosen["value"]}, known)
    judged = judged or _Judgement(arrays, chosen, given, known)
    if known.day_first is not None and judged.unread_times:
        with suppress(FileError):
            anew = _Judgement(arrays, chosen, given, replace(known, day_first=None))
            if anew.unread_times < judged.unread_times:
                return anew
    return judged


class _Judgement:
    """One frame, as the reader of files sees it. Columns go by their headings here, and by places there."""

    def __init__(self, arrays: dict[str, Any], chosen: Roles, given: Roles, known: FrameTable | None) -> None:
        """`given` has the roles that are settled: those `chosen` by the caller, or by earlier frames."""
        self.arrays, self._headings = arrays, list(arrays)
        self._place_of = {column: place for place, column in enumerate(arrays)}
        ts, values, labels = (
            [str(place + 1) for place in self._places(given[role])] for role in ("ts", "value", "series")
        )
        # Flags are looked up as headings first, so no heading may be a number.
        names = [f"column {name}" if known_names.key(name).isdecimal() else name for name in arrays]
        batch = pa.record_batch(list(arrays.values()), names=names)
        day_first = known.day_first if known else None
        hints = Hints(
            time_column=ts, value_column=values, series_column=labels, day_first=day_first, frame=True
        )
        table = TypedColumns(names, lambda _, places: [batch.select(places).columns], "")
        self._rows = DataRows(table, sample_of(table.rows()), hints, "the frame")
        self._columns = columns = self._rows.columns
        if known and known.day_parts:
            columns.time_parts = known.day_parts
        self._survey = Survey(self._rows, hints, "auto", partial=False)
        self._is_chosen = bool(labels)
        self.ts, self.day_first = self._named(columns.time), self._survey.dates.day_first
        self.day_parts = columns.time_parts if columns.time_parts and columns.time_parts.each_day else None

        is_named = self._is_chosen or any(
            columns.keys[place] in known_names.SERIES for place in columns.series
        )
        #: The labels that were chosen, or have a heading such as `unique_id`.
        self.named = self._named(columns.series) if is_named else []
        #: Those that have a heading such as `store`, and repeat a cell.
        self.usual = [] if is_named else self._named(columns.series)
        others = [place for place in columns.values if columns.keys[place] not in _LABELS]
        numbered = self._whole(columns.spare() + (columns.values if others and not values else []))
        #: Those that have such a heading, and do not.
        self.by_heading = self._named(
            [i for i in sorted({*columns.labels(), *numbered}) if columns.keys[i] in _LABELS and not is_named]
        )
        self.times, self.unread_times = self._read_times(len(batch), bool(chosen["ts"]))

    @property
    def values(self) -> list[str]:
        return self._named(self._columns.values)

    def take_as_labels(self, labels: list[str]) -> None:
        """They hold no values then. Those with a label's heading join `usual`."""
        self._columns.name_series_by(self._places(labels))
        self.usual = [c for c in self._headings if c in self.usual or (c in labels and c in self.by_heading)]

    def with_further(self, labels: list[str]) -> list[str]:
        """The labels, and any others that are needed to tell the series apart."""
        columns = self._columns
        columns.series = self._places(labels)
        if not self._is_chosen and self._survey.rows and (columns.labels() or columns.numbered_labels()):
            columns.name_series_by(RowSample(self._rows, self._survey).further_names())
        return self._named(columns.series)

    def possible(self) -> list[str]:
        """The columns that could name series, the likeliest first."""
        columns = self._columns
        places = [] if self._is_chosen else columns.labels() + self._whole(columns.spare())
        places.sort(key=lambda place: not known_names.LIKE_LABEL.fullmatch(columns.keys[place]))
        return [c for c in dict.fromkeys(self.usual + self._named(places)) if not self.is_remark(c)]

    def order(self) -> list[str]:
        usual = self.usual + self.by_heading
        return sorted(self._headings, key=lambda column: (column not in self.named, column not in usual))

    def is_remark(self, column: str) -> bool:
        return bool(known_names.REMARK.fullmatch(known_names.key(column)))

    def _read_times(self, count: int, is_chosen: bool) -> tuple[list[str] | None, int]:
        """None for times that entries take as they are. Also counts those that cannot be read."""
        kinds = [self.arrays[column].type for column in self.ts]
        as_given = len(kinds) == 1 and (
            pa.types.is_temporal(kinds[0]) or (is_chosen and kinds[0] != pa.string())
        )
        if not kinds or as_given:
            return None, 0
        times, unread = np.full(count, "", object), count
        for cells, written in self._rows.read():
            read = self._survey.dates.read(written)
            times[cells.lines - 1] = listed(read.text.fill_null(""))
            unread -= int(np.isfinite(read.microseconds).sum())
        return times.tolist(), unread

    def _whole(self, places: list[int]) -> list[int]:
        return [place for place in places if pa.types.is_integer(self.arrays[self._headings[place]].type)]

    def _places(self, columns: list[str]) -> list[int]:
        return [self._place_of[column] for column in columns]

    def _named(self, places: list[int]) -> list[str]:
        return [self._headings[place] for place in places]


def _as_arrow(column: pd.Series) -> Any:
    """Categories become their values, and whole numbers integers, so that the dtype changes nothing."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    with suppress(pa.ArrowException, UnicodeError, OverflowError):
        array = pa.array(column, from_pandas=True)
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
        if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
            with suppress(pa.ArrowException):
                return array.cast(pa.int64())
        is_text = pa.types.is_large_string(array.type) or pa.types.is_string_view(array.type)
        return array.cast(pa.string()) if is_text else array
    return texts_of([None if gap else name_of(cell) for cell, gap in zip(column, column.isna(), strict=True)])


def _is_numeric(array: Any) -> bool:
    return bool(pa.types.is_integer(array.type) or pa.types.is_floating(array.type))


def _two_cells(array: Any) -> list[str]:
    """Up to two of the column's different cells, blanks aside."""
    with suppress(pa.ArrowException):
        return list(map(name_of, pc.unique(array).drop_null()[:2].to_pylist()))
    return []
