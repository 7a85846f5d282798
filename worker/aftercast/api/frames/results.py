"""A frame's entries through the engine, and its results as a frame."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
import pandas as pd

from aftercast.engine.core import Engine
from aftercast.entries.batch import Batch
from aftercast.entries.parser import Parsed
from aftercast.entries.results import ANOMALY_NUMBERS, NUMBERS, Gathered, observed

BATCH_ROWS = 1000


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
        warnings.warn(f"{len(why)} of {len(index)} rows were rejected. {first}", stacklevel=5)
    return result.set_axis(index)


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
