"""Simple exponential smoothing (Brown 1959), with an optional drift as in the Theta method.

    level ← level + drift + α·(y − level − drift)
    ŷ(h)  = level + h·drift

The level starts at the first value. The drift is a share of the series' mean change per step. Where
α is not given, a batch fit chooses the one with the least squared one-step errors.
"""

from functools import partial
from math import isnan
from typing import Literal

import numpy as np
from pydantic import Field

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import inlined, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import HORIZON, PARAMS, fill
from aftercast.models.base import Fit, Node, Shape
from aftercast.models.learner import Learner
from aftercast.models.search import minimise, standardised

COUNT, LEVEL, LAST, STEPS, SLOPE, CELLS = range(6)
#: A fitted model keeps these parameters in its first cells, and the state above from cell RUNNING on.
ALPHA, DRIFT, WARM_UP, RUNNING = range(4)

#: The mean change is taken over about this many steps.
DRIFT_MEMORY = 100.0
#: Where a fit seeks α.
ALPHAS = (0.001, 1.0)


@inlined
def smooth(state: Cells, params: Cells, y: float) -> None:
    state[LEVEL] += params[DRIFT] * state[SLOPE]
    state[STEPS] += 1.0
    if isnan(y):
        return
    state[COUNT] += 1.0
    if state[COUNT] == 1.0:
        state[LEVEL] = y
    else:
        alpha = max(params[ALPHA], params[WARM_UP] / state[COUNT])
        state[LEVEL] += alpha * (y - state[LEVEL])
        change = (y - state[LAST]) / state[STEPS]
        state[SLOPE] += (change - state[SLOPE]) / min(state[COUNT] - 1.0, DRIFT_MEMORY)
    state[LAST], state[STEPS] = y, 0.0


@inlined
def project(state: Cells, params: Cells, horizon: int, mean: Cells) -> None:
    if state[COUNT]:
        for h in range(horizon):
            mean[h] = state[LEVEL] + (h + 1) * params[DRIFT] * state[SLOPE]


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    smooth(state, at(spec, PARAMS), y)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    project(state, at(spec, PARAMS), int(spec[HORIZON]), mean)


@kernel
def update_fitted(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if state[ALPHA]:
        smooth(at(state, RUNNING), state, y)


@kernel
def forecast_fitted(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    project(at(state, RUNNING), state, int(spec[HORIZON]), mean)


@kernel
def squared_errors(params: Cells, values: Cells, count: int, state: Cells) -> float:
    """The sum of squared one-step errors. `state` is working memory, of CELLS + 1 cells."""
    total, mean = 0.0, at(state, CELLS)
    fill(state, CELLS, 0.0)
    for t in range(count):
        if state[COUNT] and not isnan(values[t]):
            project(state, params, 1, mean)
            total += (values[t] - mean[0]) ** 2
        smooth(state, params, values[t])
    return total


def fit(drift: float, warm_up: bool, values: Floats, first_tick: int) -> Fit:
    z, state = standardised(values)[0], np.zeros(CELLS + 1)

    def loss(candidates: Floats) -> Floats:
        return np.array([squared_errors.call(params, z, len(z), state) for params in candidates])

    return Fit(minimise(loss, [ALPHAS, (drift, drift), (warm_up, warm_up)], points=21))


class Ses(Learner):
    """A smoothed level."""

    examples = ({"alpha": 0.3}, {"alpha": 0.05, "drift": 0.5, "warm_up": True}, {"refit_every": 30})

    kind: Literal["ses"] = "ses"
    alpha: float | None = Field(None, gt=0, le=1)
    """The share of each error that moves the level. Left out, it is chosen by least squares."""
    drift: float = Field(0.0, ge=0, le=1)
    """The share of the mean change per step that is carried forward."""
    warm_up: bool = False
    """Use max(alpha, 1/n), so that the level starts as the plain mean."""

    @property
    def is_fitted(self) -> bool:
        return self.alpha is None

    def enough(self, season: int) -> int:
        return 10

    def node(self, shape: Shape) -> Node:
        if self.alpha is None:
            choose = partial(fit, self.drift, self.warm_up)
            size = RUNNING + CELLS
            return Node(self.label, update_fitted, forecast_fitted, size, fitted=RUNNING, fit=choose)
        params = (self.alpha, self.drift, self.warm_up)
        return Node(self.label, update, forecast, CELLS, params, levels=(LEVEL, LAST))
