"""From a series' outlook to whether, and when, it will reach its profile's `limit`."""

import numpy as np

from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.stages.limit_watch import LIKELY, Crossing
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import OutlookError, Request

#: Each of these quantiles stands for a twentieth of a step's distribution.
LEVELS = tuple(round((i + 0.5) / 20, 3) for i in range(20))
#: With fewer observations, a trend cannot be told from noise.
FEWEST = 20


def crossing_of(copy: SeriesCopy) -> Crossing | None:
    """None if the series is too young, or `within` does not suit its step.

    The probability is the largest that any one step has. That of reaching the limit at all can be higher.
    """
    limit = copy.layout.profile.limit
    assert limit
    if copy.count < FEWEST:
        return None
    try:
        outlook = compute_outlook(copy, Request.parse(limit.within, LEVELS))
    except OutlookError:
        return None
    (side, value), quantiles = limit.bound, np.array(list(outlook.quantiles.values()))
    chances = (quantiles >= value if side == "above" else quantiles <= value).mean(axis=0)
    step = int(np.argmax(chances >= min(chances.max(), LIKELY))) if chances.any() else len(chances) - 1
    numbers = (outlook.ts, outlook.forecast, outlook.lower, outlook.upper)
    return Crossing(float(chances.max()), step + 1, *(float(column[step]) for column in numbers))
