"""A transform that lets one model work on the values less their season, by STL (Cleveland et al. 1990).

Each fit decomposes the values seen so far, so the model never learns from the future. After the last of
them, the last season repeats.
"""

from functools import partial

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import HORIZON, SEASON, SIZE
from aftercast.models.base import Fit, Node
from aftercast.models.tree import forecast_children, update_children

FIRST_TICK, LENGTH, COMPONENT = range(3)

#: The span, in seasons, of the smoother that lets the pattern change.
#: It is locally constant, as in R: a locally linear one chases noise at the end, where forecasts start.
SEASONAL_SPAN = 13


@helper
def component(state: Cells, spec: Cells, tick: int) -> float:
    period, position = int(spec[SEASON]), tick - whole(state[FIRST_TICK], ANY)
    length = whole(state[LENGTH], spec[SIZE] - COMPONENT)
    if length < period:
        return 0.0
    if not 0 <= position < length:
        position = length - period + (position - length) % period
    return state[COMPONENT + position]


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if state[LENGTH]:
        update_children(state, spec, tick, y - component(state, spec, tick))


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[LENGTH]:
        forecast_children(state, spec, tick, mean, variance)
        for h in range(int(spec[HORIZON])):
            mean[h] += component(state, spec, tick + 1 + h)


def filled(values: Floats, period: int) -> Floats:
    """Interpolate each missing value within its own phase, or failing that between its neighbours."""
    values = values.copy()
    for run in (*(values[phase::period] for phase in range(period)), values):
        missing = np.isnan(run)
        if not missing.all():
            run[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), run[~missing])
    return values


def decompose(period: int, window: int, values: Floats, first_tick: int) -> Fit:
    from statsmodels.tsa.seasonal import STL

    if np.count_nonzero(~np.isnan(values)) < 2 * period:
        raise ValueError("STL needs two seasons of values")
    seasonal = (
        STL(filled(values, period), period=period, seasonal=SEASONAL_SPAN, seasonal_deg=0).fit().seasonal
    )
    cells = np.concatenate([[first_tick, len(values)], seasonal, np.zeros(window - len(values))])
    return Fit(cells, values - seasonal)


def adjusted(child: Node, season: int, window: int) -> Node:
    size = COMPONENT + window
    fit = partial(decompose, season, window)
    return Node(
        f"stl of {child.name}", update, forecast, size, (), (child,), period=season, fitted=size, fit=fit
    )
