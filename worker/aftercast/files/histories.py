"""A file's rows gathered by series, without holding more than one series in memory."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

import msgpack
import numpy as np

from aftercast.entries.batch import Batch
from aftercast.entries.parser import Parser
from aftercast.files.order import sorting
from aftercast.files.rejections import Rejections
from aftercast.files.table import Entry

_CHUNK = 1000


class History(NamedTuple):
    rows: Batch
    #: Each row's line in the file.
    lines: list[int]
    #: Older rows, which were left out.
    cut: int


def histories(
    entries: Iterable[Entry], parser: Parser, most: int, rejections: Rejections
) -> Iterator[History]:
    """Each series' last `most` sound rows, in the order given. All are read before the first is yielded."""
    with sorting() as database:
        database.execute("CREATE TABLE rows (series BLOB, line INTEGER, value REAL, ts REAL, outside BLOB)")
        database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?, ?)", _parsed(entries, parser, rejections))
        found = database.execute("SELECT * FROM rows ORDER BY series, rowid")
        for name, group in groupby(found, itemgetter(0)):
            kept = deque(enumerate(group, 1), most)
            _, lines, values, ts, outside = zip(*(row for _, row in kept), strict=True)
            offers = {row: msgpack.unpackb(packed) for row, packed in enumerate(outside) if packed}
            # SQLite gives None for NaN, which NumPy turns back.
            columns = np.array([values, ts, [None] * len(ts)], np.float64)
            rows = Batch([name.decode()] * len(ts), columns[0], columns[1], columns[2], offers)
            yield History(rows, list(lines), kept[-1][0] - len(kept))


def _parsed(entries: Iterable[Entry], parser: Parser, rejections: Rejections) -> Iterator[tuple[object, ...]]:
    remaining = iter(entries)
    while chunk := list(islice(remaining, _CHUNK)):
        lines, fields = zip(*chunk, strict=True)
        parsed = parser.parse(fields, np.full(len(fields), np.nan), time.time() * 1000)
        rejections.add({lines[index]: refusal for index, refusal in parsed.refused.items()})
        batch = parsed.batch
        rows = zip(parsed.rows, batch.series, batch.value.tolist(), batch.ts.tolist(), strict=True)
        for row, (index, series, value, ts) in enumerate(rows):
            outside = msgpack.packb(batch.outside[row]) if row in batch.outside else None
            yield series.encode(), lines[index], value, ts, outside
