"""DataFrames into the engine, and its results back out."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import orjson
import pandas as pd

from aftercast.api.entries import Entry, make_entry, spell
from aftercast.engine.core import Engine
from aftercast.entries.batch import Batch
from aftercast.entries.parser import Parsed
from aftercast.entries.results import ANOMALY_NUMBERS, NUMBERS, Gathered, observed
from aftercast.entries.zones import LocalTimes

BATCH_ROWS = 1000


def read_entries(
    frame: pd.DataFrame,
    series: str | None,
    ts: str | None,
    value: str,
    zone_of: Callable[[str], str | None] | None,
) -> list[Entry]:
    """One entry a row. With no series column, the one series is named after the value column."""
    if not frame.columns.is_unique:
        raise ValueError("the frame has two columns of the same name")
    for role, name in (("series", series), ("ts", ts), ("value", value)):
        if name is not None and name not in frame.columns:
            raise ValueError(f"no column {name!r} among {list(frame.columns)}; name one with {role}=")
    series, ts = series or "series", ts or "ts"
    names = _cells(frame[series], None) if series in frame.columns else [value] * len(frame)
    times: list[Any] = [None] * len(frame)
    if ts in frame.columns:
        times = _cells(frame[ts], "")
    elif isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        times = _cells(frame.index.to_series(), "")
    if zone_of:
        local = LocalTimes(zone_of)
        times = [
            t if t is None else local.in_utc(str(name), spell(t))
            for name, t in zip(names, times, strict=True)
        ]
    sources = {c[2:]: _cells(frame[c], None) for c in frame.columns if str(c).startswith("f.")}
    return [
        make_entry(names[row], number, times[row], {name: cells[row] for name, cells in sources.items()})
        for row, number in enumerate(_cells(frame[value], None))
    ]


def forecast_rows(engine: Engine, parsed: Parsed, index: pd.Index) -> pd.DataFrame:
    numbers = np.full((len(index), len(NUMBERS)), np.nan)
    others: dict[str, list[Any]] = {name: [None] * len(index) for name in ("series", "leader")}
    refused = dict(parsed.refused)
    for given, entries in _in_time_order(parsed):
        outcome = engine.process(entries)
        refused |= {given[row]: refusal for row, refusal in outcome.refused.items()}
        # A row that releases several observations shows the last.
        batch, results = observed(entries, outcome)
        rows = [given[row] for row in outcome.sources] if isinstance(outcome, Gathered) else given
        learned = {row: i for i, row in enumerate(rows) if i not in results.refused}
        numbers[list(learned)] = results.numbers[list(learned.values())]
        columns: dict[str, list[Any]] = {"series": batch.series, "leader": results.leader}
        for name, texts in (("models", results.models), ("path", results.path)):
            if texts is not None:
                columns[name] = [_unpacked(text) for text in texts]
        for name, cells in columns.items():
            if name not in others:
                others[name] = [None] * len(index)
            for row, i in learned.items():
                others[name][row] = cells[i]
    result = pd.DataFrame(numbers, columns=NUMBERS)
    for name in ("ts", "target_ts"):
        result[name] = pd.Series(result[name].to_numpy().astype("datetime64[ms]")).dt.tz_localize("UTC")
    result = result.astype({"n": "Int64", "anomaly": "Int64"})
    result.insert(0, "series", others.pop("series"))
    why = {row: f"{message} ({reason})" for row, (reason, message) in refused.items()}
    result = result.assign(**others, rejected=[why.get(row) for row in range(len(index))])
    result = result[[*result.columns.drop(list(ANOMALY_NUMBERS)), *ANOMALY_NUMBERS]]
    if why:
        first = f"The first, at index {index[min(why)]}: {why[min(why)]}"
        warnings.warn(f"{len(why)} of {len(index)} rows were rejected. {first}", stacklevel=3)
    return result.set_axis(index)


def _cells(column: pd.Series, missing: str | None) -> list[Any]:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.start_time
    return [missing if gap else cell for cell, gap in zip(column.tolist(), column.isna(), strict=True)]


def _in_time_order(parsed: Parsed) -> Iterator[tuple[list[int], Batch]]:
    """Batches, each with its rows' places in the frame. Rows without times keep their order."""
    whole = parsed.batch
    order = np.argsort(whole.ts, kind="stable").tolist()
    for start in range(0, len(order), BATCH_ROWS):
        rows = order[start : start + BATCH_ROWS]
        outside = {at: whole.outside[row] for at, row in enumerate(rows) if row in whole.outside}
        names = [whole.series[row] for row in rows]
        batch = Batch(names, whole.value[rows], whole.ts[rows], whole.arrival[rows], outside)
        yield [parsed.rows[row] for row in rows], batch


def _unpacked(text: bytes) -> object:
    """`models` or `path`, with "NaN" as a number."""
    found = orjson.loads(text)
    for numbers in found.values() if isinstance(found, dict) else found:
        numbers.update({name: float(number) for name, number in numbers.items()})
    return found
