"""Infer a series' step from a few spacings, and its season from the step. Times are microseconds."""

from math import floor, log, log10

from aftercast.compiled.kernel import as_python, helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.clock.calendar import DAY
from aftercast.entries.duration import HALF_MONTH, MONTH, Step

#: The longest season that is inferred: a day of 10-second steps. State grows with the season, so faster
#: series get an hour or a minute instead.
LONGEST_SEASON = 8640

#: The steps that people choose, which a jittered estimate is rounded to when it is close.
ROUND_STEPS = tuple(
    1e6 * seconds
    for seconds in (
        *(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1, 2, 3, 5, 10, 15, 20, 30),
        *(60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)),
        *(3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168, 336)),
    )
)
RARER_STEPS = tuple(
    1e6 * seconds for seconds in (4, 6, 12, 40, 45, 90, 150, 240, 360, 540, 720, 2400, 2700, 5400)
)
#: As close as the spacings' own scatter, within these bounds.
SLACK, CLOSE = 0.04, 0.15


@helper
def nearest(steps: tuple[float, ...], mean: float, reach: float) -> float:
    """The step nearest in ratio, or 0 if none is within reach."""
    step, distance = 0.0, reach
    for candidate in steps:
        if abs(log(mean / candidate)) < distance:
            step, distance = candidate, abs(log(mean / candidate))
    return step


@helper
def rounded(mean: float, reach: float) -> float:
    """The nearest round step within reach, else the nearest rarer one, else two significant digits."""
    step = nearest(ROUND_STEPS, mean, reach) or nearest(RARER_STEPS, mean, reach)
    unit = 10.0 ** max(floor(log10(mean)) - 1.0, 0.0)
    return step or round(mean / unit) * unit


@helper
def infer_step(spacings: Cells, count: int) -> tuple[float, float]:
    """The step, and its months if it is a calendar step. Gaps among the spacings do no harm."""
    typical = 0.0
    for i in range(count):
        below = 0
        for j in range(count):
            below += spacings[j] < spacings[i]
        if 2 * below < count:
            typical = max(typical, spacings[i])  # the lower median
    total = single = same = 0.0
    for i in range(count):
        if 0.25 * typical < spacings[i] < 1.75 * typical:
            total, single, same = total + spacings[i], single + 1.0, same + (spacings[i] == typical)
    months = float(round(typical / MONTH))
    # Only whole years, and the two months that follow each other with 31 days, repeat their length.
    repeats = same == single and single >= 3.0 and months % 12.0 != 0.0
    if months and abs(typical - months * MONTH) < 3.5 * DAY and not repeats:
        return months * MONTH, months
    if same == single:
        return typical, 0.0
    mean, scatter = total / single, 0.0
    # Pay days, such as the 1st and the 15th, are 13 to 19 days apart. Fortnights average less.
    if abs(mean - HALF_MONTH) < 0.9 * DAY and abs(typical - HALF_MONTH) < 2.5 * DAY:
        return HALF_MONTH, 0.0
    for i in range(count):
        if 0.25 * typical < spacings[i] < 1.75 * typical:
            scatter += abs(spacings[i] / mean - 1.0) / single
    return rounded(mean, min(max(scatter, SLACK), CLOSE)), 0.0


@helper
def season_of(step: float, months: float) -> float:
    if months:
        return 12.0 / months if 12.0 % months == 0.0 else 1.0
    if step == HALF_MONTH:
        return 24.0
    if step == DAY:
        return 7.0
    if step == 7.0 * DAY:
        return 52.0
    if 0.0 < step < DAY:
        for cycle in (DAY, 3600e6, 60e6):
            if cycle / step <= LONGEST_SEASON:
                return float(round(cycle / step))
    return 1.0


@helper
def is_daily(step: float, season: float) -> bool:
    """Whether a series has the calendar of days: a year, and months' ends. `step` is 0 while it is unknown.

    The calendar follows from the step. Only without one is a season of 7 taken for a week of days.
    """
    return step == DAY if step else season == 7.0


def inferred_season(step: Step) -> int:
    """`season_of`, for Python."""
    return int(as_python(season_of)(*step))
