"""The bucket that a series' events are being added to. Only the events' own times decide when it closes."""

from math import isnan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock import clock
from aftercast.engine.profile import Aggregate
from aftercast.engine.state.cells import CLOCK
from aftercast.entries.batch import MAX_VALUE, Refusal
from aftercast.entries.duration import Step
from aftercast.entries.timestamps import format_time

#: The aggregates for which an empty bucket is 0. For the others it is a missing step.
ADDITIVE = ("sum", "count")
#: The most empty buckets that one event has learned as 0. Those before them are missing steps.
MAX_EMPTY = 100
#: The last microsecond of the year 9999.
LAST_TIME = 253_402_300_799_999_999

# The open bucket.
(
    EVENTS,  # 0 until the series has had one
    NUMBER,  # in steps from the origin
    TOTAL,  # the sum; for "last", the value
    NEWEST,  # for "last", that value's time
    CELLS,
) = range(5)

_WEEK = 604_800_000_000
_FIRST_MONDAY = 4 * 86_400_000_000


class OpenBucket:
    """Reads and writes the open bucket in the blocks of one layout, where it starts at cell `at`."""

    def __init__(self, aggregate: Aggregate, step: Step, at: int) -> None:
        self._aggregate, self._months, self._at = aggregate, step.months, at
        self._length = int(step.microseconds)
        self._origin = 0 if self._length % _WEEK else _FIRST_MONDAY

    def add(self, block: Floats, time: float, value: float) -> list[tuple[int, float]] | Refusal:
        """Take in an event. Returns the start and value of each bucket that it closes."""
        cells = block[self._at : self._at + CELLS]
        events, current, total, newest = cells.tolist()
        number, closed = self._number(int(time)), []
        if not events and block[CLOCK + clock.TIMED]:
            # The series has learned under other settings, and no bucket may precede what it knows.
            current = self._number(int(np.clip(block[CLOCK + clock.LAST], -LAST_TIME, LAST_TIME))) + 1
        if number < current and (events or block[CLOCK + clock.TIMED]):
            start = format_time(self._start(int(current)) // 1000)
            return Refusal("late", f"ts: its bucket is closed; the open one starts at {start}")
        if events and number > current:
            closed.append((self._start(int(current)), self._value(events, total)))
            if self._aggregate in ADDITIVE:
                empty = range(max(int(current) + 1, number - MAX_EMPTY), number)
                closed += [(self._start(other), 0.0) for other in empty]
            events = total = 0.0
        if self._aggregate == "last":
            if not events or time >= newest:
                total, newest = value, time
        elif self._aggregate != "count":
            total += value
            if self._aggregate == "sum" and abs(total) > MAX_VALUE:
                return Refusal("out_of_range", f"value: the bucket's sum would pass ±{MAX_VALUE:g}")
        cells[:] = events + 1, number, total, newest
        return closed

    def sound(self, block: Floats) -> bool:
        """Whether stored cells are such as `add` writes. NaN is not."""
        events, number, total, newest = block[self._at : self._at + CELLS].tolist()
        return bool(
            (events == 0 or 1 <= events <= 2**53)
            and self._number(-LAST_TIME) <= number <= self._number(2 * LAST_TIME)
            and abs(total) <= 2 * MAX_VALUE * events
            and not isnan(newest)
        )

    def _value(self, events: float, total: float) -> float:
        if self._aggregate == "count":
            return events
        return total / events if self._aggregate == "mean" else total

    def _number(self, time: int) -> int:
        if self._months:
            return int(np.datetime64(time, "us").astype("M8[M]").astype(np.int64)) // self._months
        return (time - self._origin) // self._length

    def _start(self, number: int) -> int:
        if self._months:
            return int(np.datetime64(number * self._months, "M").astype("M8[us]").astype(np.int64))
        return self._origin + number * self._length
