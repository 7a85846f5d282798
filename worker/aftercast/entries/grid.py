"""Steps of a fixed length or of months, numbered along a local clock. Times are in microseconds."""

import numpy as np

from aftercast.entries.duration import Step
from aftercast.entries.zones import offset_of, readings

_HOUR = 3_600_000_000
_WEEK = 168 * _HOUR
_FIRST_MONDAY = 96 * _HOUR


class StepGrid:
    """Steps start at the epoch, and weeks on Monday."""

    def __init__(self, step: Step, zone: str | None) -> None:
        self._months, self._length, self._zone = step.months, int(step.microseconds), zone
        self._origin = 0 if self._length % _WEEK else _FIRST_MONDAY

    def number(self, time: int) -> int:
        """Of the step that holds a time."""
        if self._zone:
            # Steps of up to an hour keep their true length, so the repeated hour has its own.
            offset = offset_of(self._zone, time)
            time += offset if self._length > _HOUR else offset % self._length
        if self._months:
            return int(np.datetime64(time, "us").astype("M8[M]").astype(np.int64)) // self._months
        return (time - self._origin) // self._length

    def start(self, number: int) -> int:
        start = self._origin + number * self._length
        if self._months:
            start = int(np.datetime64(number * self._months, "M").astype("M8[us]").astype(np.int64))
        if self._zone and self._length > _HOUR:
            return readings(self._zone, start)[0]
        return start - offset_of(self._zone, start) % self._length if self._zone else start
