"""A frame's entries through the engine, and its results as a frame."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
import pandas as pd

from aftercast.api.undo_log import UndoLog
from aftercast.entries.batch import Batch
from aftercast.entries.parser import Parsed
from aftercast.entries.results import ANOMALY_NUMBERS, NUMBERS, Gathered, Results, observed

BATCH_ROWS = 1000
#: Series are learned this many at a time, since each needs a whole copy of its state until it is done.
GROUP_SERIES = 1000


def forecast_rows(log: UndoLog, parsed: Parsed, index: pd.Index) -> pd.DataFrame:
    numbers = np.full((len(index), len(NUMBERS)), np.nan)
    others: dict[str, list[Any]] = {name: [None] * len(index) for name in ("series", "leader")}
    refused = dict(parsed.refused)
    for given, entries, outcome in _processed(log, parsed):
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
        warnings.warn(f"{len(why)} of {len(index)} rows were rejected. {first}", stacklevel=5)
    return result.set_axis(index)


def _processed(log: UndoLog, parsed: Parsed) -> Iterator[tuple[list[int], Batch, Results]]:
    """Batches in time order, each with its rows' places in the frame. Rows without times keep their order."""
    whole = parsed.batch
    order = np.argsort(whole.ts, kind="stable")
    timed = [whole.series[row] for row in order.tolist()]
    names = list(dict.fromkeys(timed))
    group_of = {name: number // GROUP_SERIES for number, name in enumerate(names)}
    groups = np.array([group_of[name] for name in timed])
    for group, first in enumerate(range(0, len(names), GROUP_SERIES)):
        own = order[groups == group].tolist()
        for start in range(0, len(own), BATCH_ROWS):
            rows = own[start : start + BATCH_ROWS]
            outside = {at: whole.outside[row] for at, row in enumerate(rows) if row in whole.outside}
            series = [whole.series[row] for row in rows]
            batch = Batch(series, whole.value[rows], whole.ts[rows], whole.arrival[rows], outside)
            yield [parsed.rows[row] for row in rows], batch, log.process(batch)
        if first + GROUP_SERIES < len(names):
            log.finish(names[first : first + GROUP_SERIES])


def _unpacked(text: bytes) -> object:
    """`models` or `path`, with "NaN" as a number."""
    found = orjson.loads(text)
    for numbers in found.values() if isinstance(found, dict) else found:
        numbers.update({name: float(number) for name, number in numbers.items()})
    return found
