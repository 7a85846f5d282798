"""The entries that wait under `grace`, in order of time, until the series' own time has passed them."""

import json
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from math import ceil, isnan, nan
from typing import Any

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.gatherer import Reading, last_time
from aftercast.engine.state.stored_layout import Part, StoredLayout
from aftercast.entries.batch import FORECAST, MAX_VALUE, TARGET, Refusal, out_of_order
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
        self._sources = [FORECAST + name for name in json.loads(part.name.removeprefix(PREFIX))]
        self._at, self._width, self._grace = at, 2 + len(self._sources), round(grace * 1e6)
        self._capacity = (part.cells - ENTRIES) // self._width
        self.most_released = self._capacity + 1

    def add(self, block: Floats, entry: Reading) -> list[Reading] | Refusal:
        # A memoryview reads and writes a few cells in a fraction of NumPy's time.
        cells: Any = block.data[self._at :]
        (time, value, known), width, grace = entry, self._width, self._grace
        count, has_value = int(cells[COUNT]), not isnan(value)
        times = cells[ENTRIES : ENTRIES + count * width : width]
        if known and TARGET in known:
            # As in `known.take_plan`, a forecast with a `ts` may bear the time of the value before it.
            if not (count and time <= times[-1] and known.keys() & self._sources):
                return [entry]
            entry = entry._replace(known={name: x for name, x in known.items() if name != TARGET})
        if isnan(time):
            if has_value or not count:
                return [*self._release(cells, count), entry]  # It is the step after all that waits.
            time = times[-1]
        last = cells[RELEASED_TIME] if cells[RELEASED] else last_time(block)
        if last is not None and (time < last or (time == last and has_value)):
            return out_of_order(time == last, last)
        place = bisect_right(times, time)
        if has_value and place and times[place - 1] == time:
            same = range(bisect_left(times, time), place)
            if not all(isnan(cells[ENTRIES + i * width + 1]) for i in same):
                return out_of_order(True, time)

        # The series' time is the newest entry's, unless that is so far ahead that its clock may be wrong.
        now = times[-1] if count and 0 <= times[-1] - time <= grace else time
        # One that the last entry was still far behind is not passed just because another such has come.
        due = bisect_right(times, min(now - grace, cells[PREVIOUS] + grace))
        cells[PREVIOUS] = time
        if count - due == self._capacity:
            due += 1
        if place < due or (place == due and time <= now - grace):
            # The entry does not wait at all.
            before = self._release(cells, place)
            if has_value:
                cells[RELEASED], cells[RELEASED_TIME] = 1, time
            return [*before, entry._replace(time=time), *self._release(cells, due - place)]
        points, at = self._release(cells, due), ENTRIES + (place - due) * width
        if place < count:
            end = ENTRIES + (count - due) * width
            cells[at + width : end + width] = cells[at:end]
        cells[at], cells[at + 1], cells[COUNT] = time, value, count - due + 1
        for cell, source in enumerate(self._sources, at + 2):
            cells[cell] = (known or {}).get(source, nan)
        return points

    def count(self, block: Floats) -> int:
        return int(block[self._at + COUNT])

    def entries(self, block: Floats) -> list[Reading]:
        return [self._point(*row) for row in self._table(block).tolist()]

    def sound(self, block: Floats) -> bool:
        count, _, last, previous = block[self._at : self._at + ENTRIES].tolist()
        if not (0 <= count <= self._capacity and abs(last) < 1e18 and abs(previous) < 1e18):
            return False
        table = self._table(block)
        in_order = (np.abs(table[:, 0]) < 1e18).all() and (np.diff(table[:, 0]) >= 0).all()
        return bool(in_order and not (np.abs(table[:, 1:]) > MAX_VALUE).any())

    def _table(self, block: Floats) -> Floats:
        start = self._at + ENTRIES
        return block[start : start + self.count(block) * self._width].reshape(-1, self._width)

    def _release(self, cells: Any, due: int) -> list[Reading]:
        """Take the oldest few out."""
        points, cut, end = [], due * self._width, ENTRIES + int(cells[COUNT]) * self._width
        for at in range(ENTRIES, ENTRIES + cut, self._width):
            points.append(self._point(*cells[at : at + self._width]))
            if not isnan(cells[at + 1]):
                cells[RELEASED], cells[RELEASED_TIME] = 1, cells[at]
        cells[ENTRIES : end - cut] = cells[ENTRIES + cut : end]
        for at in range(end - cut, end):
            cells[at] = 0.0
        cells[COUNT] -= due
        return points

    def _point(self, time: float, value: float, *offers: float) -> Reading:
        named = {s: x for s, x in zip(self._sources, offers, strict=True) if not isnan(x)} if offers else None
        return Reading(time, value, named)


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
