"""The buckets that a series' events are being added to: one, or with `grace` a few in a row."""

from math import ceil, fsum

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.profile import Aggregate
from aftercast.engine.state.gatherer import Reading, last_time
from aftercast.engine.state.stored_layout import Part
from aftercast.entries.batch import MAX_VALUE, Refusal
from aftercast.entries.duration import Step
from aftercast.entries.grid import StepGrid
from aftercast.entries.timestamps import format_time

#: The aggregates for which an empty bucket is 0. For the others it is a missing step.
ADDITIVE = ("sum", "count")
#: The most empty buckets that one event has learned as 0. Those before them are missing steps.
MAX_EMPTY = 100
#: The last microsecond of the year 9999.
LAST_TIME = 253_402_300_799_999_999

# An open bucket. The part holds consecutive ones, oldest first, and all zeros until there has been an event.
(
    EVENTS,
    NUMBER,  # in steps from the origin
    TOTAL,  # the sum; for "last", the value; without events, 1 if an earlier bucket had some
    EXTRA,  # what rounding has left out of the sum; for "last", that value's time
    CELLS,
) = range(5)

_SHORTEST_MONTH = 28 * 86_400_000_000
_NONE = [0.0] * CELLS


def most_open(grace: float, step: Step, zone: str | None) -> int:
    """The buckets that can be open at once. `grace` is in seconds. A change of the clock can add one."""
    return (
        1
        + ceil(round(grace * 1e6) / (step.months * _SHORTEST_MONTH or step.microseconds))
        + bool(zone and grace)
    )


def buckets_part(aggregate: Aggregate, step: Step, grace: float, zone: str | None) -> Part:
    """It is named for its aggregate, step and zone, since an open bucket means nothing under others."""
    return Part(
        f"bucket {aggregate} of {step}" + f" in {zone}" * bool(zone), most_open(grace, step, zone) * CELLS
    )


class OpenBuckets:
    """The `Gatherer` of a `buckets_part` that starts at cell `at`."""

    def __init__(self, aggregate: Aggregate, step: Step, grace: float, zone: str | None, at: int) -> None:
        self._aggregate, self._grid, self._grace = aggregate, StepGrid(step, zone), round(grace * 1e6)
        self._at, self._room = at, most_open(grace, step, zone)
        self.most_released = self._room + MAX_EMPTY * (aggregate in ADDITIVE)

    def add(self, block: Floats, entry: Reading) -> list[Reading] | Refusal:
        """Take in an event. Returns the start and value of each bucket that it closes."""
        time, value, buckets = int(entry.time), entry.value, self._buckets(block)
        number, first = self._grid.number(time), self._grid.number(time - self._grace)
        first = max(min(first, number), number - self._room + 1)
        started = bool(buckets[0, EVENTS] or buckets[:, EVENTS].any())
        oldest = int(buckets[0, NUMBER]) if started else first
        if not started and (learned := last_time(block)) is not None:
            # The series has learned under other settings, and no bucket may precede what it knows.
            oldest = max(first, self._grid.number(int(np.clip(learned, -LAST_TIME, LAST_TIME))) + 1)
        if number < oldest:
            start = format_time(self._grid.start(oldest) // 1000)
            return Refusal("late", f"ts: its bucket is closed; the open one starts at {start}")
        events, _, total, extra = buckets[number - oldest].tolist() if number - oldest < self._room else _NONE
        if not events:
            total = extra = 0.0
        if self._aggregate == "last":
            if not events or time >= extra:
                total, extra = value, entry.time
        elif self._aggregate != "count":
            # Keeping what is rounded off makes the sum the same in any order of events.
            total, extra = (exact := fsum((total, extra, value))), fsum((total, extra, value, -exact))
            if self._aggregate == "sum" and abs(total) > MAX_VALUE:
                return Refusal("out_of_range", f"value: the bucket's sum would pass ±{MAX_VALUE:g}")
        closed = self._close_before(buckets, first) if started and first > oldest else []
        buckets[0, NUMBER] = oldest = max(oldest, first)
        buckets[number - oldest] = events + 1, number, total, extra
        return closed

    def take_over(self, block: Floats, stored: Floats) -> list[Reading]:
        """Fill the part from its cells under another `grace`, and close the buckets that have no room."""
        old = stored[: len(stored) - len(stored) % CELLS].reshape(-1, CELLS).copy()
        if not (self._sound(old) and len(filled := np.flatnonzero(old[:, EVENTS]))):
            return []
        surplus = int(filled[-1]) + 1 - self._room
        closed = self._close_before(old, int(old[0, NUMBER]) + surplus) if surplus > 0 else []
        self._buckets(block)[: len(old)] = old[: self._room]
        return closed

    def start_of(self, time: float) -> int:
        """The start of the bucket that holds a time."""
        return self._grid.start(self._grid.number(int(time)))

    def first_start(self, block: Floats) -> int | None:
        """The start of the oldest open bucket that has had an event."""
        buckets = self._buckets(block)
        filled = np.flatnonzero(buckets[:, EVENTS])
        return self._grid.start(int(buckets[0, NUMBER] + filled[0])) if len(filled) else None

    def count(self, block: Floats) -> int:
        return int(self._buckets(block)[:, EVENTS].sum())

    def sound(self, block: Floats) -> bool:
        return self._sound(self._buckets(block))

    def _buckets(self, block: Floats) -> Floats:
        return block[self._at : self._at + self._room * CELLS].reshape(-1, CELLS)

    def _close_before(self, buckets: Floats, first: int) -> list[Reading]:
        """Close the buckets before number `first`, and move the others up."""
        oldest, follows = int(buckets[0, NUMBER]), bool(buckets[0, TOTAL])
        count, closed = min(first - oldest, len(buckets)), []
        zeros_from = first - MAX_EMPTY if self._aggregate in ADDITIVE else first
        for number, (events, _, total, _) in enumerate(buckets[:count].tolist(), oldest):
            if events:
                follows = True
                closed.append(Reading(self._grid.start(number), self._value(events, total)))
            elif follows and number >= zeros_from:
                closed.append(Reading(self._grid.start(number), 0.0))
        closed += [
            Reading(self._grid.start(number), 0.0) for number in range(max(oldest + count, zeros_from), first)
        ]
        buckets[: len(buckets) - count], buckets[len(buckets) - count :] = buckets[count:], 0.0
        if not buckets[0, EVENTS]:
            buckets[0, NUMBER], buckets[0, TOTAL] = first, follows
        return closed

    def _sound(self, buckets: Floats) -> bool:
        """NaN is not."""
        return all(
            (events == 0 or 1 <= events <= 2**53)
            and self._grid.number(-2 * LAST_TIME) <= number <= self._grid.number(2 * LAST_TIME)
            and abs(total) <= 2 * MAX_VALUE * max(events, 1)
            and abs(extra) <= MAX_VALUE
            for events, number, total, extra in buckets.tolist()
        )

    def _value(self, events: float, total: float) -> float:
        if self._aggregate == "count":
            return events
        return total / events if self._aggregate == "mean" else total
