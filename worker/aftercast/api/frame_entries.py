"""A data frame's rows as input entries."""

import re
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aftercast.api.entries import Entry, make_entry, spell
from aftercast.entries.timestamps import local_time
from aftercast.entries.zones import LocalTimes

_FIELDS = ("series", "ts", "value")


class FrameEntries(NamedTuple):
    entries: list[Entry]
    #: The frame's index, with a row's label once for each of its values.
    index: pd.Index
    #: The names in its `f.<name>` columns.
    sources: list[str]


def is_polars(frame: object) -> bool:
    return type(frame).__module__.partition(".")[0] == "polars"


def as_pandas(frame: Any) -> pd.DataFrame:
    if is_polars(frame):
        frame = frame.collect() if isinstance(frame, sys.modules["polars"].LazyFrame) else frame
    if not isinstance(frame, pd.DataFrame | pd.Series) and hasattr(frame, "to_pandas"):
        frame = frame.to_pandas()
    if isinstance(frame, pd.Series):
        return frame.to_frame("value" if frame.name in (None, "") else frame.name)
    if isinstance(frame, Mapping) and all(np.ndim(column) == 1 for column in frame.values()):
        return pd.DataFrame(frame)
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"expected a pandas or Polars DataFrame or Series, not {type(frame).__name__}")
    return frame


def read_entries(
    given: Any, named: Mapping[str, Any], zone_of: Callable[[str], str | None] | None = None
) -> FrameEntries:
    """`named` has the columns that the caller chose as `series`, `ts` and `value`: each None, one or a list.

    With no series column, a series is named after its column of values.
    """
    frame = as_pandas(given)
    index, frame = frame.index, _with_index(frame)
    if not frame.columns.is_unique:
        raise ValueError("the frame has two columns of the same name")
    roles = {role: _chosen(frame, role, named.get(role)) for role in _FIELDS}
    if not roles["ts"] and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        roles["ts"], frame = ["ts"], frame.assign(ts=index)
    sources = {str(c)[2:]: _cells(frame[c], None) for c in frame.columns if str(c).startswith("f.")}
    times: list[Any] | None = None
    if len(frame) and not _is_plain(frame, roles, len(sources)):
        from aftercast.api.frame_columns import find_columns  # Imports Arrow.

        roles, times = find_columns(frame, roles)
    if len(frame) and not roles["value"] and not sources:
        raise ValueError(f"no column 'value' among {list(frame.columns)}; name one with value=")
    times = times or (_cells(frame[roles["ts"][0]], "") if roles["ts"] else [None] * len(frame))
    labels = [_cells(frame[column], None) for column in roles["series"]]
    columns = {column: _cells(frame[column], None) for column in roles["value"]} or {
        "value": [None] * len(frame)
    }
    entries = []
    for row, (ts, *parts) in enumerate(zip(times, *labels, strict=True)):
        outside = {name: cells[row] for name, cells in sources.items()}
        for column, cells in columns.items():
            name = parts + [column] * (len(columns) > 1 or not parts)
            joined = None if None in name else name[0] if len(name) == 1 else "/".join(map(str, name))
            entries.append(make_entry(joined, cells[row], ts, outside))
    if zone_of and roles["ts"]:
        _put_in_utc(entries, zone_of)
    return FrameEntries(entries, index.repeat(len(columns)), list(sources))


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with the named levels of its index as columns too, and any level of times."""
    index = frame.index
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(["/".join(map(str, parts)) for parts in frame.columns], axis=1)
    frame = frame.reset_index(drop=True)
    for level, name in enumerate(index.names):
        name = f"level_{level}" if name is None and index.nlevels > 1 else name
        if name is not None and name not in frame.columns:
            frame[name] = index.get_level_values(level)
    return frame


def _chosen(frame: pd.DataFrame, role: str, given: Any) -> list[Any]:
    if given is None or (isinstance(given, str) and given == role == "value"):
        return [role] if role in frame.columns else []
    columns = list(given) if isinstance(given, list | pd.Index) else [given]
    for column in columns:
        if not isinstance(column, str | int | np.integer) or column not in frame.columns:
            shown = re.sub(r"\s+", " ", repr(column))[:60]
            raise ValueError(f"no column {shown} among {list(frame.columns)}; name one with {role}=")
    return columns


def _is_plain(frame: pd.DataFrame, roles: dict[str, list[Any]], sources: int) -> bool:
    """Whether every column has its role, and the times need no reading of ours."""
    if len(roles["ts"]) > 1 or sum(map(len, roles.values())) + sources < len(frame.columns):
        return False
    first = frame[roles["ts"][0]].dropna().head(1).tolist() if roles["ts"] else []
    return not any(isinstance(cell, str) and not re.match(r"\d{4}-\d\d|[\d.]{9,}$", cell) for cell in first)


def _cells(column: pd.Series, missing: str | None) -> list[Any]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    return [missing if gap else cell for cell, gap in zip(column.tolist(), column.isna(), strict=True)]


def _put_in_utc(entries: list[Entry], zone_of: Callable[[str], str | None]) -> None:
    known = {raw: local_time(raw) for raw in {entry["ts"] for entry in entries}}
    naive = [entry for entry in entries if known[entry["ts"]] is not None]
    names = [entry.get("series", b"").decode(errors="replace") for entry in naive]
    times = LocalTimes(zone_of).in_utc(names, np.array([known[entry["ts"]] for entry in naive], np.float64))
    for entry, time in zip(naive, times.tolist(), strict=True):
        if not np.isnan(time):
            entry["ts"] = spell(f"{np.datetime64(int(time), 'us')}Z")
