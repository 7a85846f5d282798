"""In a table, each row's regressors count as known beforehand. So they are sent ahead, as plans."""

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import islice
from math import nan
from typing import TypeVar

import numpy as np

from aftercast.entries.batch import REGRESSOR, TARGET, Batch, Single, quiet_plan

#: How far ahead a series' coming rows are looked for, among those of all series.
MAX_ROWS = 100_000

BATCH_ROWS = 2000

Row = TypeVar("Row")
#: A number for each row of a batch, such as its line in a file.
Numbered = tuple[list[int], Batch]


def foreseen(
    rows: Iterable[Row], series_of: Callable[[Row], Hashable], depth: int
) -> Iterator[tuple[Row, bool]]:
    """The rows in order, with False. Before each come, with True, the next `depth` rows of its series, unless
    they have come that way already.
    """
    waiting = deque[tuple[Hashable, Row]]()
    #: By series: its rows that wait, and those of them that have not been sent ahead.
    counts, unsent = defaultdict[Hashable, int](int), defaultdict[Hashable, deque[Row]](deque)

    def release() -> Iterator[tuple[Row, bool]]:
        series, row = waiting.popleft()
        coming = unsent[series]
        if len(coming) == counts[series]:
            coming.popleft()
        counts[series] -= 1
        while coming and counts[series] - len(coming) < depth:
            yield coming.popleft(), True
        yield row, False

    for row in rows:
        waiting.append((series := series_of(row), row))
        unsent[series].append(row)
        counts[series] += 1
        while waiting and (counts[waiting[0][0]] > depth or len(waiting) > MAX_ROWS):
            yield from release()
    while waiting:
        yield from release()


def as_plan(entry: dict[str, bytes]) -> dict[str, bytes] | None:
    """The plan to send ahead of an entry's fields, if it has a time and regressors."""
    regressors = {name: text for name, text in entry.items() if name.startswith(REGRESSOR)}
    return (
        {"series": entry["series"], TARGET: entry["ts"], **regressors}
        if regressors and "ts" in entry
        else None
    )


def with_foresight(batches: Iterable[Numbered], depth: int) -> Iterator[Numbered]:
    """`foreseen` for entries that have been parsed. What is sent ahead is quiet, and has the number −1."""
    if not depth:
        yield from batches
        return
    rows = (row for numbers, batch in batches for row in zip(numbers, _singles(batch), strict=True))
    sent = _with_quiet_plans(foreseen(rows, lambda row: row[1][0], depth))
    while piece := list(islice(sent, BATCH_ROWS)):
        yield [number for number, _ in piece], as_batch(entry for _, entry in piece)


def _with_quiet_plans(rows: Iterable[tuple[tuple[int, Single], bool]]) -> Iterator[tuple[int, Single]]:
    for (number, entry), ahead in rows:
        series, _, ts, known = entry
        if not ahead:
            yield number, entry
        elif plan := quiet_plan(known, ts):
            yield -1, (series, nan, nan, plan)


def _singles(batch: Batch) -> Iterator[Single]:
    known = (batch.known.get(row, {}) for row in range(len(batch)))
    return zip(batch.series, batch.value.tolist(), batch.ts.tolist(), known, strict=True)


def as_batch(entries: Iterable[Single]) -> Batch:
    """Of one or more."""
    series, values, times, known = zip(*entries, strict=True)
    value, ts, arrival = np.array([values, times, [nan] * len(series)], np.float64)
    return Batch(
        list(series), value, ts, arrival, {row: fields for row, fields in enumerate(known) if fields}
    )
