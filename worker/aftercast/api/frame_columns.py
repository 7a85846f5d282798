"""Which of a data frame's columns hold its series, times and values. It is judged as a file would be."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from aftercast.files import FileError
from aftercast.files.arrays import listed, texts_of
from aftercast.files.data_rows import DataRows
from aftercast.files.formats.cells import sample_of
from aftercast.files.formats.typed import TypedColumns
from aftercast.files.hints import Hints
from aftercast.files.naming import RowSample
from aftercast.files.spelling.known_names import SERIES
from aftercast.files.survey import Survey

Roles = dict[str, list[Any]]

_ADVICE = {
    "--value-column": "value=",
    "--series-column": "series=",
    "--time-column": "ts=",
    r"[Gg]ive --day-first or --month-first.*": "Convert them with pandas.to_datetime",
    r"Name the decimal mark.*": "Convert them to numbers",
    r", or give --separator.*|, line \d+(?=:)": "",
}


def find_columns(frame: pd.DataFrame, chosen: Roles) -> tuple[Roles, list[str] | None]:
    """Fills in the roles that are not `chosen`. Also gives the times, if they had to be read from text."""
    headings = list(frame.columns)
    numbers = {role: [str(headings.index(column) + 1) for column in found] for role, found in chosen.items()}
    # Flags are looked up as headings first, so no heading may be a number.
    names = [f"[{name}]" if name.isdecimal() else name for name in map(str, headings)]
    batch = pa.record_batch([_as_arrow(frame[column]) for column in headings], names=names)
    hints = Hints(time_column=numbers["ts"], value_column=numbers["value"], series_column=numbers["series"])
    table = TypedColumns(names, lambda: [batch], "")
    try:
        rows = DataRows(table, sample_of(table.rows()), hints, "the frame", grids=False)
        survey, columns = Survey(rows, hints, "auto", partial=False), rows.columns
        if not chosen["series"]:
            # A label that never changes must not rename the frame's one series.
            columns.series = [
                place
                for place in columns.series
                if columns.key(place) in SERIES or frame[headings[place]].nunique() > 1
            ]
            if survey.rows and (columns.labels() or columns.numbered_labels()):
                columns.name_series_by(RowSample(rows, survey).further_names())
    except FileError as error:
        message = str(error)
        for flag, advice in _ADVICE.items():
            message = re.sub(flag, advice, message)
        raise ValueError(message) from None
    found = {"series": columns.series, "ts": columns.time, "value": columns.values}
    roles = {role: [headings[place] for place in places] for role, places in found.items()}
    kinds = [batch.schema.types[place] for place in columns.time]
    as_given = len(kinds) == 1 and (
        pa.types.is_temporal(kinds[0]) or (chosen["ts"] and kinds[0] != pa.string())
    )
    if not kinds or as_given:
        return roles, None
    times = np.full(len(frame), "", object)
    for cells, written in rows.read():
        times[cells.lines - 1] = listed(survey.dates.read(written).text.fill_null(""))
    return roles, times.tolist()


def _as_arrow(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    with suppress(pa.ArrowException, UnicodeError, OverflowError):
        array = pa.array(column, from_pandas=True)
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        return array.cast(pa.string()) if pa.types.is_large_string(array.type) else array
    return texts_of([None if gap else str(cell) for cell, gap in zip(column, column.isna(), strict=True)])
