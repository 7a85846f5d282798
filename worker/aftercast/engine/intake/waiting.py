"""The entries that wait under `grace`, in order of time, until the series' own time has passed them."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import ceil, inf, isnan, nan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.gatherer import Reading, last_time
from aftercast.engine.state.stored_layout import Part, StoredLayout
from aftercast.entries.batch import MAX_VALUE, Refusal, out_of_order
from aftercast.entries.duration import Step

#: How many entries can wait: twice the steps in `grace`, within these bounds, or that many if the step is
#: not set. One more releases the oldest early.
FEWEST, MOST, WITHOUT_STEP = 32, 4096, 512

(
    COUNT,
    RELEASED,  # 1 once a value with a time has been released
    RELEASED_TIME,  # the latest such time
    PREVIOUS,  # the time of the entry that came last
    ENTRIES,  # for each: its time, its value, and its outside forecasts or NaN
) = range(5)

#: The part's name goes on to list the outside sources, as JSON.
PREFIX = "waiting entries "


def capacity(grace: float, step: Step) -> int:
    """`grace` is in seconds."""
    if not step.microseconds:
        return WITHOUT_STEP
    return min(max(2 * ceil(grace * 1e6 / step.microseconds), FEWEST), MOST)


def waiting_part(grace: float, step: Step, sources: Sequence[str]) -> Part:
    return Part(PREFIX + json.dumps(sources), ENTRIES + capacity(grace, step) * (2 + len(sources)))


class WaitingEntries:
    """The `Gatherer` of a `waiting_part` that starts at cell `at`."""

    def __init__(self, part: Part, at: int, grace: float = 0.0) -> None:
        self._sources = json.loads(part.name.removeprefix(PREFIX))
        self._at, self._width, self._grace = at, 2 + len(self._sources), round(grace * 1e6)
        self._capacity = (part.cells - ENTRIES) // self._width
        self.most_released = self._capacity + 1

    def add(self, block: Floats, entry: Reading) -> list[Reading] | Refusal:
        count, released, last, previous = block[self._at : self._at + ENTRIES].tolist()
        table = self._table(block)
        times, has_value = table[: int(count), 0].tolist(), not isnan(entry.value)
        if isnan(entry.time) and (has_value or not times):
            return [*self._release(block, table, len(times)), entry]  # It is the step after all that waits.
        time = times[-1] if isnan(entry.time) else entry.time
        last = last if released else -inf if (learned := last_time(block)) is None else learned
        if time < last or (time == last and has_value):
            return out_of_order(time == last, last)
        place = bisect_right(times, time)
        if has_value and not all(isnan(table[i, 1]) for i in range(bisect_left(times, time), place)):
            return out_of_order(True, time)

        # The series' time is the newest entry's, unless that is so far ahead that its clock may be wrong.
        now = times[-1] if times and 0 <= times[-1] - time <= self._grace else time
        # One that the last entry was still far behind is not passed just because another such has come.
        due = bisect_right(times, min(now - self._grace, previous + self._grace))
        block[self._at + PREVIOUS] = time
        if len(times) - due == self._capacity:
            due += 1
        if place < due or (place == due and time <= now - self._grace):
            # The entry does not wait at all.
            before = self._release(block, table, min(place, due))
            if has_value:
                block[self._at + RELEASED], block[self._at + RELEASED_TIME] = 1, time
            return [*before, entry._replace(time=time), *self._release(block, table, due - len(before))]
        points = self._release(block, table, due)
        place, left, outside = place - due, len(times) - due, entry.outside or {}
        if place < left:
            table[place + 1 : left + 1] = table[place:left]
        table[place] = time, entry.value, *(outside.get(source, nan) for source in self._sources)
        block[self._at + COUNT] = left + 1
        return points

    def count(self, block: Floats) -> int:
        return int(block[self._at + COUNT])

    def entries(self, block: Floats) -> list[Reading]:
        return self._points(self._table(block)[: self.count(block)])

    def sound(self, block: Floats) -> bool:
        count, _, last, previous = block[self._at : self._at + ENTRIES].tolist()
        if not (0 <= count <= self._capacity and abs(last) < 1e18 and abs(previous) < 1e18):
            return False
        table = self._table(block)[: int(count)]
        in_order = (np.abs(table[:, 0]) < 1e18).all() and (np.diff(table[:, 0]) >= 0).all()
        return bool(in_order and not (np.abs(table[:, 1:]) > MAX_VALUE).any())

    def _table(self, block: Floats) -> Floats:
        start = self._at + ENTRIES
        return block[start : start + self._capacity * self._width].reshape(-1, self._width)

    def _release(self, block: Floats, table: Floats, due: int) -> list[Reading]:
        """Take the oldest few out."""
        if not due:
            return []
        points, count = self._points(table[:due]), self.count(block)
        table[: count - due] = table[due:count]
        table[count - due : count], block[self._at + COUNT] = 0.0, count - due
        for point in reversed(points):
            if not isnan(point.value):
                block[self._at + RELEASED], block[self._at + RELEASED_TIME] = 1, point.time
                break
        return points

    def _points(self, rows: Floats) -> list[Reading]:
        return [
            Reading(time, value, {s: x for s, x in zip(self._sources, offers, strict=True) if not isnan(x)})
            for time, value, *offers in rows.tolist()
        ]


def stored_entries(layout: StoredLayout, block: Floats) -> list[Reading]:
    """The entries that wait in a snapshot's block. Raises `ValueError` if they are damaged."""
    for part in layout.parts:
        if part.name.startswith(PREFIX):
            try:
                waiting = WaitingEntries(part, layout.offsets[part.name])
                if part.cells > ENTRIES and waiting.sound(block):
                    return waiting.entries(block)
            except (TypeError, RecursionError):
                pass
            raise ValueError("its waiting entries are out of range")
    return []
