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
def usual_day(time: float, before: float) -> float:
    """The day of the month that a series keeps to. A month's last day may stand for a later one."""
    days = int(time // DAY)
    month = month_of(days)
    day = days - month_start(month) + 1.0
    return max(day, before) if days + 1 == month_start(month + 1) else day


@helper
def add_months(time: float, months: int, day: float) -> float:
    """The same time of day some months on, on `day` or on that month's last day. In microseconds."""
    days = int(time // DAY)
    month = month_of(days) + months
    return time + (min(month_start(month) + int(day), month_start(month + 1)) - 1 - days) * DAY


def add_months_each(time: float, months: NDArray[np.int64], day: int) -> Floats:
    """`add_months` for Python, and for many numbers of months at once."""
    days = int(time // DAY)
    month = np.datetime64(days, "D").astype("M8[M]") + months
    start, end = (edge.astype("M8[D]").astype(np.int64) for edge in (month, month + 1))
    return np.asarray(time + (np.minimum(start + day, end) - 1 - days) * DAY)
