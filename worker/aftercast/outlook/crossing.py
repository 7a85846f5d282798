"""From a series' outlook to whether, and when, it will reach its profile's `limit`."""

from math import nan

import numpy as np

from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.engine.sections.limit import FEWEST
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.stages.limit_watch import LIKELY, Crossing
from aftercast.engine.state.header import TS, VALUE
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import OutlookError, Request

#: Each of these quantiles stands for a twentieth of a step's distribution.
LEVELS = tuple(round((i + 0.5) / 20, 3) for i in range(20))


def crossing_of(copy: SeriesCopy) -> Crossing | None:
    """The probability is the largest that any one step has. That of reaching the limit at all can be higher.

    A series that is young, or whose step a duration needs and lacks, has no outlook to go by. It is clear of
    the limit once its next step's interval is. Until then nothing can be said, and the result is None.
    """
    limit = copy.layout.profile.limit
    assert limit
    ts, value = copy.block[[TS, VALUE]].tolist()
    if limit.is_reached(value):
        return Crossing(1.0, 0, ts, value, value, value)
    request = Request.parse(limit.within, LEVELS)
    if copy.count < FEWEST or not (isinstance(request.ahead, int) or copy.step.microseconds):
        return None if any(map(limit.is_reached, copy.published)) else Crossing(0.0, 1, nan, *copy.published)
    try:
        outlook = compute_outlook(copy, request)
    except OutlookError:
        outlook = compute_outlook(copy, Request(MAX_STEPS, LEVELS))
    chances = limit.is_reached(np.array(list(outlook.quantiles.values()))).mean(axis=0)
    step = int(np.argmax(chances >= min(chances.max(), LIKELY))) if chances.any() else len(chances) - 1
    numbers = (outlook.ts, outlook.forecast, outlook.lower, outlook.upper)
    return Crossing(float(chances.max()), step + 1, *(float(column[step]) for column in numbers))
