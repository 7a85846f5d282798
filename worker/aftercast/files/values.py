"""The latest values of a few of a file's series."""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from math import isnan

import numpy as np

from aftercast.entries.batch import Refusal
from aftercast.entries.parser import EntrySettings, Parser
from aftercast.files.rejections import Rejections
from aftercast.files.table import Entry

_BATCH_SIZE = 1000


@dataclass(slots=True)
class Values:
    by_series: dict[str, deque[float]] = field(default_factory=dict)
    #: Whether the file has series beyond the limit.
    more: bool = False
    rejections: Rejections = field(default_factory=Rejections)


def read_values(
    entries: Iterable[Entry], settings: EntrySettings, only: str | None, max_series: int, max_values: int
) -> Values:
    """The series called `only`, or else the first few. It refuses the rows that the worker would."""
    found, parser, remaining = Values(), Parser(settings), iter(entries)
    last_times: dict[str, float] = {}
    while chunk := list(islice(remaining, _BATCH_SIZE)):
        lines, fields = zip(*chunk, strict=True)
        parsed = parser.parse(fields, np.full(len(fields), np.nan), time.time() * 1000)
        refused, batch = dict(parsed.refused), parsed.batch
        for row, name, value, ts in zip(parsed.rows, batch.series, batch.value, batch.ts, strict=True):
            if isnan(value) or only not in (None, name):
                continue
            last = last_times.get(name, np.nan)
            if name not in found.by_series and len(found.by_series) == max_series:
                found.more = True
            elif ts <= last:
                reason = "duplicate" if ts == last else "late"
                refused[row] = Refusal(reason, "ts: not after the series' last observation")
            else:
                found.by_series.setdefault(name, deque(maxlen=max_values)).append(value)
                last_times[name] = last if isnan(ts) else ts
        found.rejections.add({lines[row]: refusal for row, refusal in refused.items()})
    return found
