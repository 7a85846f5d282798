"""A frame of plans as entries, for `plan` and for an outlook's `future`."""

import warnings
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from aftercast.api.entries import Entry, RejectedError, judging_all, name_of, parse, spelt
from aftercast.api.frames.conversion import as_pandas, cells_of, with_index
from aftercast.api.series_names import as_label
from aftercast.entries.batch import FORECAST, REGRESSOR, TARGET, Batch, Refusal
from aftercast.entries.fields import regressor_columns
from aftercast.entries.parser import EntrySettings, Parser
from aftercast.files.spelling import known_names

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy

Label = Callable[[object], object]


def plan_entries(
    given: Any, fields: Collection[str] | None = None, label: Label = as_label, series: str | None = None
) -> list[Entry]:
    """An entry for each row that plans something. Raises `ValueError`.

    `fields` are those that the profiles use, if that is known. `series` is for a frame that names none.
    """
    original = as_pandas(given)
    frame = with_index(original).rename(columns=str)
    if not frame.columns.is_unique:
        raise ValueError("the frame has two columns of the same name")
    ts, names = _heading(frame, ("ts", TARGET)), _heading(frame, known_names.SERIES)
    if ts is None and isinstance(original.index, pd.DatetimeIndex | pd.PeriodIndex):
        ts = str(original.index.name or "ts")
        frame = frame.assign(**{ts: original.index})
    ts = ts or _heading(frame, known_names.TIME)
    if ts is None or (names is None and series is None):
        raise ValueError(f"a plan needs a column {'series' if ts else 'ts'!r}, and has {list(frame.columns)}")
    if names is None and frame[ts].duplicated().any():
        raise ValueError("the plan's times repeat. Name each row's series in a column 'series'")
    columns = _fields_of([c for c in frame.columns if c not in (ts, names, "value")], fields)
    labels = (
        [series] * len(frame)
        if names is None
        else [c if c is None else label(c) for c in cells_of(frame[names], None)]
    )
    rows = zip(
        labels, cells_of(frame[ts], ""), *(cells_of(frame[c], None) for c in columns.values()), strict=True
    )
    entries = (spelt(dict(zip(("series", TARGET, *columns), row, strict=True))) for row in rows)
    return [entry for entry in entries if entry.keys() - {"series", TARGET}]


def parsed_plans(entries: list[Entry], parser: Parser) -> Batch:
    """Raises `RejectedError` for the first that is malformed."""
    parsed = parse(entries, parser)
    if parsed.refused:
        index, (reason, message) = min(parsed.refused.items())
        raise RejectedError(
            reason, f"the plan for {entries[index][TARGET].decode(errors='replace')!r}: {message}"
        )
    return parsed.batch


def warn_of_refusals(refused: Mapping[int, Refusal], rows: int) -> None:
    if refused:
        reason, message = refused[min(refused)]
        warnings.warn(
            f"{len(refused)} of {rows} plans were rejected. The first: {message} ({reason})", stacklevel=5
        )


def with_future(copy: "SeriesCopy", future: Any, settings: EntrySettings, label: Label) -> "SeriesCopy":
    """The copy with the frame's plans for its series. Those for steps that have passed are left out."""
    from aftercast.driver.what_if import with_plans

    profile, name = copy.layout.profile, copy.series.encode()
    entries = [
        one for one in plan_entries(future, profile.fields(), label, copy.series) if one.get("series") == name
    ]
    copy, refused = with_plans(copy, parsed_plans(entries, judging_all(settings, profile.timezone)))
    if len(refused) == len(entries) and not all(why.reason == "late" for why in refused.values()):
        raise RejectedError(*refused[max(refused)])
    if len(refused) == len(entries):
        warnings.warn(f"future has no row for a coming step of {name_of(name)!r}", stacklevel=4)
    warn_of_refusals({row: why for row, why in refused.items() if why.reason != "late"}, len(entries))
    return copy


def _heading(frame: pd.DataFrame, keys: Collection[str]) -> str | None:
    """The column that has the first of these names, however it is spelt."""
    return next((c for key in keys for c in frame.columns if key in (c, known_names.key(c))), None)


def _fields_of(headings: list[str], used: Collection[str] | None) -> dict[str, str]:
    """Each field's column."""
    if used is None:
        columns = {c if c.startswith((FORECAST, REGRESSOR)) else REGRESSOR + c: c for c in headings}
    else:
        names = [field.removeprefix(REGRESSOR) for field in sorted(used) if field.startswith(REGRESSOR)]
        columns = {REGRESSOR + name: c for name, c in regressor_columns(headings, names).items()}
        columns |= {c: c for c in headings if c.startswith(FORECAST) and c in used}
    if not columns:
        raise ValueError(
            f"the plan has no column of a regressor or outside source that is listed; it has {headings}"
        )
    if ignored := [c for c in headings if c not in columns.values()]:
        warnings.warn(
            f"ignoring {ignored}, which no profile lists as regressors or outside sources", stacklevel=4
        )
    return columns
