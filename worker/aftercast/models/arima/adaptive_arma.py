"""Adaptive forecasting (Tiao & Tsay 1994): each step ahead has the parameters that forecast it best.

    (1 − φB)·(y − mean) = (1 − θB)·e

With z = y − mean, the one-step forecast is f ← φ·z − θ·(z − f), and the h-step forecast is φ^(h−1)·f. For
each h, φ and θ minimise the squared h-step errors, whose mean is the stated variance. φ = 1 gives
ARIMA(0,1,1), which starts from the first value where ARMA(1,1) starts from the mean. Steps beyond the
profile's horizon use the parameters of its last.
"""

from functools import partial
from math import isnan
from typing import Literal

import numpy as np
from pydantic import Field

from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import HORIZON, KEPT, PARAMS
from aftercast.models.base import Fit, Node, Shape
from aftercast.models.learner import Learner
from aftercast.models.search import minimise, standardised

#: The fitted cells. After them come a flag that is set by the first value, and f for each step ahead.
STEPS_FITTED, MEAN, STEPS = range(3)
#: The cells of each step ahead.
PHI, THETA, VARIANCE, CELLS = range(4)
#: The steps that the state has room for.
ROOM = PARAMS

BOUND = 0.999
#: A fit needs this many errors at a step ahead, or the model sleeps from that step on.
FEWEST_ERRORS = 4


@helper
def advance(step: Cells, f: float, z: float) -> float:
    return step[PHI] * f if isnan(z) else step[PHI] * z - step[THETA] * (z - f)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    seen, z = at(state, spec[KEPT]), y - state[MEAN]
    if not state[STEPS_FITTED] or (isnan(y) and not seen[0]):
        return
    f = at(seen, 1)
    for h in range(whole(state[STEPS_FITTED], spec[ROOM])):
        step = at(state, STEPS + h * CELLS)
        f[h] = advance(step, f[h] if seen[0] or step[PHI] < 1.0 else z, z)
    seen[0] = 1.0


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    seen, fitted = at(state, spec[KEPT]), whole(state[STEPS_FITTED], spec[ROOM])
    if seen[0]:
        for h in range(int(spec[HORIZON] if fitted == spec[ROOM] else min(fitted, spec[HORIZON]))):
            own = min(h, fitted - 1)
            step = at(state, STEPS + own * CELLS)
            mean[h], variance[h] = state[MEAN] + step[PHI] ** h * seen[1 + own], step[VARIANCE]


@kernel
def mean_squares(candidates: Cells, number: int, z: Cells, count: int, ahead: int, results: Cells) -> None:
    """The mean squared error, `ahead` steps on, of each pair of φ and θ. z[0] is not missing."""
    for k in range(number):
        step = at(candidates, 2 * k)
        f, decay, total, errors = 0.0 if step[PHI] < 1.0 else z[0], step[PHI] ** (ahead - 1), 0.0, 0.0
        for t in range(count - ahead):
            f = advance(step, f, z[t])
            if not isnan(z[t + ahead]):
                total, errors = total + (z[t + ahead] - decay * f) ** 2, errors + 1.0
        results[k] = total / errors


def _loss(z: Floats, ahead: int, candidates: Floats) -> Floats:
    results = np.empty(len(candidates))
    mean_squares.call(candidates, len(results), z, len(z), ahead, results)
    return results


def fit(d: int, horizon: int, values: Floats, first_tick: int) -> Fit:
    z, mean, scale = standardised(values[np.flatnonzero(~np.isnan(values))[0] :])
    reach = sum(1 for h in range(horizon) if np.count_nonzero(~np.isnan(z[h + 1 :])) >= FEWEST_ERRORS)
    if not reach:
        raise ValueError("too few values")
    steps = np.zeros((horizon, CELLS))
    for h in range(reach):
        loss = partial(_loss, z, h + 1)
        best = minimise(loss, [(1.0, 1.0) if d else (-BOUND, BOUND), (-BOUND, BOUND)], points=61)
        steps[h] = *best, loss(best[np.newaxis])[0] * scale**2
    return Fit(np.concatenate([[reach, mean], steps.ravel()]))


class AdaptiveArma(Learner):
    """ARMA(1,1) or ARIMA(0,1,1), fitted for each step ahead."""

    examples = ({"refit_every": 30}, {"d": 1, "refit_every": 30})

    kind: Literal["adaptive_arma"] = "adaptive_arma"
    d: int = Field(0, ge=0, le=1)
    """0 for ARMA(1,1) with a mean, 1 for ARIMA(0,1,1)."""

    @property
    def is_fitted(self) -> bool:
        return True

    def node(self, shape: Shape) -> Node:
        kept, choose = STEPS + shape.horizon * CELLS, partial(fit, self.d, shape.horizon)
        size = kept + 1 + shape.horizon
        return Node(self.label, update, forecast, size, (shape.horizon,), fitted=kept, fit=choose)
