"""From a series' state to its outlook."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from aftercast.engine.series_copy import SeriesCopy
from aftercast.outlook.request import OutlookError, Request
from aftercast.outlook.result import OutlookColumns


def prepare_outlook(on_compile: Callable[[str], None] | None = None) -> None:
    """Load the outlook's kernels. `on_compile` hears of each that must be compiled."""


def compute_outlook(copy: SeriesCopy, request: Request) -> OutlookColumns:
    """Safe on any thread. Raises `OutlookError` if the request does not suit the series."""
    if not copy.count:
        raise OutlookError(f"the series {copy.series!r} has had no value yet")
    steps, view, y = request.steps(copy.step), copy.view, copy.history()[0]
    y = y[~np.isnan(y)]
    season = view.season if len(y) >= view.season else 1
    path = np.r_[view.forecast, np.resize(y[-season:], steps)[1:]]
    level, z = copy.layout.profile.level or 0.95, NormalDist().inv_cdf

    def at(p: float) -> np.ndarray:
        half = view.upper - view.forecast if p > 0.5 else view.forecast - view.lower
        return np.asarray(path + half * z(p) / z(0.5 + level / 2) * np.arange(1, steps + 1) ** 0.25)

    lower, upper = at(0.5 - level / 2), at(0.5 + level / 2)
    lower[0], upper[0] = view.lower, view.upper
    quantiles = {p: at(p) for p in request.quantiles}
    return OutlookColumns(copy.series, copy.times(1, steps), path, lower, upper, level, quantiles)
