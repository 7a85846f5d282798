"""Limits ahead: warn while a series is expected to reach its profile's `limit`."""

from math import nan
from typing import NamedTuple

from aftercast.engine.parts.anomalies import warning
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import COUNT, TS, VALUE
from aftercast.engine.state.series_table import SeriesTable
from aftercast.entries.alerts import LimitAlert

#: A warning starts at the first probability, and ends below the second, so it does not flap between them.
LIKELY, UNLIKELY = 0.5, 0.1


class Crossing(NamedTuple):
    """What an outlook says of a limit."""

    probability: float
    #: The first step at which it is likely, or else the likeliest, or else the last; and that step's columns.
    #: Step 0 is the latest value, if that has reached the limit. A span's peak counts as its last step.
    step: int
    ts: float
    forecast: float
    lower: float
    upper: float


class LimitWatch:
    """Keeps each series' `warning` part."""

    def __init__(self, table: SeriesTable) -> None:
        self._table = table
        #: The series that have a warning, and its probability.
        self.warned: dict[str, float] = {}

    def note(self, copy: SeriesCopy, crossing: Crossing) -> LimitAlert | None:
        """Keep what a check has found. Returns the alert, if a warning has started or ended."""
        block, layout = self._table[self._table.slots[copy.series]]
        state, (probability, step, ts, *range_) = block[layout.at(warning.PART) :], crossing
        was_warned = bool(state[warning.WARNED])
        warned = probability >= (UNLIKELY if was_warned else LIKELY)
        ts = ts if probability else nan
        state[: warning.STARTED] = 1.0, warned, probability, step, ts
        self.refresh(copy.series)
        if warned == was_warned:
            return None
        now, count, value = copy.block[[TS, COUNT, VALUE]].tolist()
        if warned:
            state[warning.STARTED] = now
        assert layout.profile.limit
        side, limit = layout.profile.limit.bound
        head = (copy.series, now, int(count), "start" if warned else "end", "limit", side)
        expected, lower, upper = range_
        started = float(state[warning.STARTED])
        return LimitAlert(*head, started, value, expected, lower, upper, limit, probability, ts)

    def refresh(self, series: str) -> None:
        """Take note of a series that has been checked, restored or removed."""
        self.warned.pop(series, None)
        if series in self._table.slots:
            block, layout = self._table[self._table.slots[series]]
            if (start := layout.at(warning.PART)) and block[start + warning.WARNED]:
                self.warned[series] = float(block[start + warning.PROBABILITY])
