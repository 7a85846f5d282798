"""Any kind of frame as a pandas frame, with its index among its columns and no digit of an integer lost."""

import sys
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from aftercast.files.spelling.dates import is_date

#: An index without a name is judged by this many of its labels.
_SAMPLED = 20


def is_polars(frame: object) -> bool:
    return type(frame).__module__.partition(".")[0] == "polars"


def as_pandas(frame: Any) -> pd.DataFrame:
    if is_polars(frame):
        polars = sys.modules["polars"]
        frame = frame.collect() if isinstance(frame, polars.LazyFrame) else frame
        frame = frame.to_frame(frame.name or "value") if isinstance(frame, polars.Series) else frame
    if is_polars(frame) or type(frame).__module__.partition(".")[0] == "pyarrow":
        frame = frame.to_pandas(integer_object_nulls=True)  # Otherwise a blank makes them floats.
    elif not isinstance(frame, pd.DataFrame | pd.Series) and hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if isinstance(frame, pd.Series):
        return frame.to_frame("value" if frame.name in (None, "") else frame.name)
    if isinstance(frame, Mapping) and all(np.ndim(column) == 1 for column in frame.values()):
        return pd.DataFrame({name: _with_integers(column) for name, column in frame.items()})
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"expected a pandas or Polars DataFrame or Series, not {type(frame).__name__}")
    return frame


def with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with the levels of its index as columns too. A lone one needs a name, or dates, for that."""
    index = frame.index
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(list(map(_joined, frame.columns)), axis=1)
    frame = frame.reset_index(drop=True)
    for level, name in enumerate(index.names):
        name = f"level_{level}" if name is None and (index.nlevels > 1 or _holds_dates(index)) else name
        if name is not None and name not in frame.columns:
            frame[name] = _level(index, level)
    return frame


def heading_parts(frame: pd.DataFrame) -> dict[str, list[object]]:
    """What each heading is made of, by its text."""
    if isinstance(frame.columns, pd.MultiIndex):
        return {_joined(parts): list(parts) for parts in frame.columns}
    return {str(heading): [heading] for heading in frame.columns}


def cells_of(column: pd.Series, missing: str | None) -> list[Any]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    cells: list[Any] = column.tolist()
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = missing
    return cells


def _joined(parts: tuple[object, ...]) -> str:
    return "/".join(map(str, parts))


def _with_integers(column: Any) -> Any:
    whole = isinstance(column, list | tuple) and pd.api.types.infer_dtype(column, skipna=True) == "integer"
    return pd.array(column, dtype=object) if whole else column


def _level(index: pd.Index, level: int) -> Any:
    if isinstance(index, pd.MultiIndex) and index.levels[level].dtype.kind in "iu":
        return pd.Categorical.from_codes(index.codes[level], index.levels[level])
    return index.get_level_values(level)


def _holds_dates(index: pd.Index) -> bool:
    """Whether most of its labels are dates, though it is not one of pandas' own indexes of times."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.dtype.kind in "iuf":
        return False
    labels = index.dropna()[:_SAMPLED].tolist()
    dates = sum(isinstance(x, date | np.datetime64) or (isinstance(x, str) and is_date(x)) for x in labels)
    return 2 * dates > len(labels)
