"""A frame's entries through the engine, and its results as a frame."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from aftercast.api.undo_log import UndoLog
from aftercast.compiled.arrays import Floats
from aftercast.entries.batch import Batch, take
from aftercast.entries.foresight import with_foresight
from aftercast.entries.parser import Parsed
from aftercast.entries.results import ANOMALY_NUMBERS, FORECAST_NUMBERS, NUMBERS, Gathered, Results, observed

BATCH_ROWS = 1000
#: Series are learned this many at a time, since each needs a whole copy of its state until it is done.
GROUP_SERIES = 1000


def forecast_rows(log: UndoLog, parsed: Parsed, index: pd.Index, foresight: int) -> pd.DataFrame:
    """Regressors are sent ahead by `foresight` rows."""
    numbers = np.full((len(index), len(NUMBERS)), np.nan)
    others = {name: np.full(len(index), None) for name in ("series", "leader", "rejected")}
    refused = dict(parsed.refused)
    for places, entries, outcome in _processed(log, parsed, foresight):
        refused |= {int(places[row]): refusal for row, refusal in outcome.refused.items() if places[row] >= 0}
        batch, results = observed(entries, outcome)
        shown = np.delete(np.arange(len(batch)), list(results.refused))
        if isinstance(outcome, Gathered):  # A row that releases several observations shows the last.
            places = places[np.array(outcome.sources, np.intp)]
            shown = shown[np.diff(places[shown], append=-1) != 0]
        places = places[shown]
        numbers[places] = results.numbers[shown]
        columns: dict[str, Iterable[Any]] = {"series": batch.series, "leader": results.leader}
        for name, texts in (("models", results.models), ("path", results.path)):
            if texts is not None:
                columns[name] = map(_unpacked, texts)
        for name, cells in columns.items():
            if name not in others:
                others[name] = np.full(len(index), None)
            others[name][places] = np.fromiter(cells, object, len(batch))[shown]
    why = {row: f"{message} ({reason})" for row, (reason, message) in refused.items()}
    others["rejected"][list(why)] = list(why.values())
    result = _as_frame(numbers, others)
    if why:
        first = f"The first, at index {index[min(why)]}: {why[min(why)]}"
        warnings.warn(f"{len(why)} of {len(index)} rows were rejected. {first}", stacklevel=5)
    return result.set_axis(index)


def _as_frame(numbers: Floats, others: dict[str, NDArray[Any]]) -> pd.DataFrame:
    columns: dict[str, Any] = dict(zip(NUMBERS, numbers.T, strict=True))
    for name in ("ts", "target_ts"):
        columns[name] = pd.DatetimeIndex(columns[name].astype("datetime64[ms]"), tz="UTC")
    for name in ("n", "anomaly"):
        unknown = np.isnan(columns[name])
        columns[name] = pd.arrays.IntegerArray(np.where(unknown, 0, columns[name]).astype(np.int64), unknown)
    columns |= {name: cells.tolist() for name, cells in others.items()}
    order = ("series", *FORECAST_NUMBERS, "leader", "models", "path", "rejected", *ANOMALY_NUMBERS)
    return pd.DataFrame({name: columns[name] for name in order if name in columns})


def _processed(
    log: UndoLog, parsed: Parsed, foresight: int
) -> Iterator[tuple[NDArray[np.intp], Batch, Results]]:
    """Batches in time order, each with its rows' places in the frame. Rows without times keep their order."""
    whole, places = parsed.batch, np.fromiter(parsed.rows, np.intp, len(parsed.rows))
    order = np.argsort(whole.ts, kind="stable")
    timed = [whole.series[row] for row in order.tolist()]
    names = list(dict.fromkeys(timed))
    group_of = {name: number // GROUP_SERIES for number, name in enumerate(names)}
    groups = np.fromiter(map(group_of.__getitem__, timed), np.intp, len(timed))
    for group, first in enumerate(range(0, len(names), GROUP_SERIES)):
        own = order[groups == group]
        pieces = (own[start : start + BATCH_ROWS] for start in range(0, len(own), BATCH_ROWS))
        batches = ((places[rows].tolist(), take(whole, rows.tolist())) for rows in pieces)
        for numbers, batch in with_foresight(batches, foresight):
            yield np.array(numbers), batch, log.process(batch)
        if first + GROUP_SERIES < len(names):
            log.finish(names[first : first + GROUP_SERIES])


def _unpacked(text: bytes) -> object:
    """`models` or `path`, with "NaN" as a number."""
    found = orjson.loads(text)
    for numbers in found.values() if isinstance(found, dict) else found:
        numbers.update({name: float(number) for name, number in numbers.items()})
    return found
