"""The latest values of a few of a file's series."""

from collections import deque
from dataclasses import dataclass, field
from math import isnan

import numpy as np

from aftercast.entries.batch import Refusal
from aftercast.entries.parser import EntrySettings, Parser
from aftercast.files.rejections import Rejections
from aftercast.files.table import Table


@dataclass(slots=True)
class Values:
    by_series: dict[str, deque[float]] = field(default_factory=dict)
    #: Whether the file has series beyond the limit.
    more: bool = False
    rejections: Rejections = field(default_factory=Rejections)


def read_values(
    table: Table, settings: EntrySettings, only: str | None, max_series: int, max_values: int
) -> Values:
    """The series called `only`, or else the first few. It refuses the rows that the worker would."""
    found, last_times = Values(), dict[str, float]()
    for lines, parsed in table.parsed(Parser(settings)):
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
        found.rejections.add((lines[row], refusal) for row, refusal in refused.items())
    return found
