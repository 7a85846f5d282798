"""From a series' outlook to whether, and when, it will reach its profile's `limit`."""

from math import nan

import numpy as np

from aftercast.engine.alerts.limit_watch import LIKELY, UNLIKELY, Crossing
from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.engine.sections.limit import FEWEST, WatchedLimit
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import TS, VALUE
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import OutlookError, Request

#: Each of these quantiles stands for a twentieth of a step's distribution.
LEVELS = tuple(round((i + 0.5) / 20, 3) for i in range(20))
#: A limit is near if the next step's interval would reach it, were that this many times as wide.
NEAR = 2.0


def crossing_of(copy: SeriesCopy) -> Crossing | None:
    """The probability is the largest that any one step has. That of reaching the limit at all can be higher.

    A series that is young, or whose step a duration needs and lacks, has no outlook to go by. It is clear
    of the limit unless it `_lingers`. Then the latest check stands, and the result is None.
    """
    limit = copy.layout.profile.limit
    assert limit
    ts, value = copy.block[[TS, VALUE]].tolist()
    if limit.is_reached(value):
        return Crossing(1.0, 0, ts, value, value, value)
    request = Request.parse(limit.within, LEVELS)
    if copy.count < FEWEST or not (isinstance(request.ahead, int) or copy.step.microseconds):
        return None if _lingers(copy, limit, copy.count) else Crossing(0.0, 1, nan, *copy.published)
    try:
        outlook = compute_outlook(copy, request)
    except OutlookError:
        outlook = compute_outlook(copy, Request(MAX_STEPS, LEVELS))
    chances = limit.is_reached(np.array(list(outlook.quantiles.values()))).mean(axis=0)
    if chances.max() < UNLIKELY and _lingers(copy, limit, max(len(chances), copy.layout.season)):
        return None
    step = int(np.argmax(chances >= min(chances.max(), LIKELY))) if chances.any() else len(chances) - 1
    numbers = (outlook.ts, outlook.forecast, outlook.lower, outlook.upper)
    return Crossing(float(chances.max()), step + 1, *(float(column[step]) for column in numbers))


def _lingers(copy: SeriesCopy, limit: WatchedLimit, steps: int) -> bool:
    """Whether a warned series has reached the limit within so many steps, and is still near it.

    No single step is likely to reach a limit that noise touches now and then, so its warning would flap.
    """
    forecast, *bounds = copy.published
    near = any(limit.is_reached(forecast + NEAR * (bound - forecast)) for bound in bounds)
    touched = near and limit.is_reached(copy.values()[-steps:]).any()
    return bool(touched and copy.view.limit and copy.view.limit.warned)
