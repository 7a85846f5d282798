"""Simple exponential smoothing whose α minimises the squared one-step errors."""

from functools import partial
from math import isnan

import numpy as np

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import HORIZON, fill
from aftercast.models.base import Fit, Floats, Node
from aftercast.models.search import minimise, standardised
from aftercast.models.ses import ALPHA, CELLS, COUNT, WARM_UP, project, smooth

#: The state is the parameters of `ses.py`, and then its state.
RUNNING = WARM_UP + 1

ALPHAS = (0.001, 1.0)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if state[ALPHA]:
        smooth(at(state, RUNNING), state, y)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    project(at(state, RUNNING), state, int(spec[HORIZON]), mean)


@kernel
def squared_errors(params: Cells, values: Cells, count: int, state: Cells) -> float:
    """`state` has one more cell, for the forecast."""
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
        rest = z.ctypes.data, len(z), state.ctypes.data
        return np.array([squared_errors.call(params.ctypes.data, *rest) for params in candidates])

    return Fit(minimise(loss, [ALPHAS, (drift, drift), (warm_up, warm_up)], points=21))


def fitted(name: str, drift: float, warm_up: bool) -> Node:
    return Node(name, update, forecast, RUNNING + CELLS, fitted=RUNNING, fit=partial(fit, drift, warm_up))
