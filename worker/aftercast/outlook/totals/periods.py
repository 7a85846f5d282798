"""Cutting an outlook's steps into the periods that `per` asks for."""

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.clock.zone import offsets_at
from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.engine.series_copy import SeriesCopy
from aftercast.entries.grid import StepGrid
from aftercast.outlook.request import CALENDAR_PERIODS, OutlookError, Per

#: A step may be this share of one early, and still start its period.
_SLACK = 0.05


def period_starts(copy: SeriesCopy, per: Per, times: Floats) -> NDArray[np.int64]:
    """The place of each period's first step among these, whose times are in microseconds.

    Weeks, months and parts of a day follow the local calendar. Other periods are counted from the first step.
    """
    if per == "all" or isinstance(per, int):
        return np.arange(0, len(times), per if isinstance(per, int) else len(times))
    length, step, zone = (
        CALENDAR_PERIODS[per] if isinstance(per, str) else per,
        copy.step,
        copy.layout.profile.timezone,
    )
    if not (np.abs(times) < 2.5e17).all():
        raise OutlookError(
            f'per: {per} needs times, and the series\' are not known. Give a number of steps, or "all"'
        )
    if length.microseconds < (1 - 2 * _SLACK) * step.microseconds:
        raise OutlookError(f"per: {per} is shorter than the series' step of {step}")
    if isinstance(per, str) or DAY % length.microseconds == 0:
        grid, early = StepGrid(length, zone), min(_SLACK * step.microseconds, 60e6)
        numbers = np.array([grid.number(time) for time in (times + early).astype(np.int64).tolist()])
    elif step.months:
        numbers = (np.arange(len(times)) + _SLACK) * step.microseconds // length.microseconds
    else:
        local = times + offsets_at(zone, times)
        numbers = (
            _months_from_first(local) // length.months
            if length.months
            else (local - local[0] + _SLACK * step.microseconds) // length.microseconds
        )
    return np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=numbers[0] - 1))


def whole_periods(copy: SeriesCopy, per: Per, steps: int) -> int:
    """At least so many steps, and more if that lets the last period end."""
    starts = period_starts(copy, per, copy.coming(MAX_STEPS)[0])
    return int(next(iter(starts[starts >= steps]), steps))


def _months_from_first(local: Floats) -> NDArray[np.int64]:
    moments = local.astype(np.int64).astype("M8[us]")
    months = moments.astype("M8[M]")
    within = moments - months
    return np.asarray((months - months[0]).astype(np.int64) - (within < within[0]))
