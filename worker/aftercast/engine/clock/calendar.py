"""Gregorian date arithmetic for compiled code. Years are counted from March, so a leap day comes last."""

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import helper

DAY = 86_400e6
#: From 1 March of year 0 to 1 January 1970.
EPOCH_DAYS = 719_468


@helper
def month_start(month: int) -> int:
    """Days from the epoch to the start of a month, where month 0 is March of year 0."""
    year, within = month // 12, month % 12
    return 365 * year + year // 4 - year // 100 + year // 400 + (153 * within + 2) // 5 - EPOCH_DAYS


@helper
def month_of(days: int) -> int:
    """The month that holds a day."""
    month = int((days + EPOCH_DAYS) / 30.436875) + 1
    while month_start(month) > days:
        month -= 1
    return month


@helper
def weekday(days: int) -> int:
    """Monday is 0."""
    return (days + 3) % 7


@helper
def due_day(month: int, day: float, roll: float) -> int:
    """Days from the epoch to a `day` of a month, or to its last. With a `roll` of −1 or 1, a day of the
    weekend gives way to the weekday before or after it, as far as the month has one.
    """
    start, end = month_start(month), month_start(month + 1)
    days = min(start + max(int(day), 1), end) - 1
    if not roll or weekday(days) < 5:
        return days
    friday = days - (weekday(days) - 4)
    return friday if friday + 3 >= end or (roll < 0.0 and friday >= start) else friday + 3


@helper
def usual_day(time: float, day: float, roll: float) -> tuple[float, float]:
    """The `day` and `roll` that a series keeps to: the given ones if they explain this time, or others."""
    days = int(time // DAY)
    month = month_of(days)
    own = days - month_start(month) + 1.0
    if day and due_day(month, day, roll) == days:
        return day, roll
    last = days + 1 == month_start(month + 1)
    if day and not (last or own == 1.0):
        for other, way in ((day, -1.0), (day, 1.0), (31.0, -1.0), (1.0, 1.0)):
            if due_day(month, other, way) == days:
                return other, way
    # A month's last day may stand for a later one.
    return max(own, day) if last else own, roll if weekday(days) < 5 else 0.0


@helper
def add_months(time: float, months: int, day: float, roll: float) -> float:
    """The same time of day some months on, on the `due_day`. In microseconds."""
    days = int(time // DAY)
    return time + (due_day(month_of(days) + months, day, roll) - days) * DAY


def add_months_each(time: float, months: NDArray[np.int64], day: int) -> Floats:
    """`add_months` for Python, with no roll, and for many numbers of months at once."""
    days = int(time // DAY)
    month = np.datetime64(days, "D").astype("M8[M]") + months
    start, end = (edge.astype("M8[D]").astype(np.int64) for edge in (month, month + 1))
    return np.asarray(time + (np.minimum(start + day, end) - 1 - days) * DAY)
