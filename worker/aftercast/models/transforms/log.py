"""A transform that lets one model work on logarithms.

A normal forecast (μ, σ²) of log y goes back as the log-normal mean exp(μ + σ²/2), with the variance
(exp(σ²) − 1)·mean². For a model that states no σ², its recent squared errors give one, times h.
"""

from math import exp, expm1, isnan, log, nan

import numpy as np

from aftercast.compiled import running
from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.running import add_error
from aftercast.compiled.spec import HORIZON, SCRATCH, fill
from aftercast.models.base import Fit, Node
from aftercast.models.positive import rest
from aftercast.models.tree import forecast_children, update_children

REST, ERRORS = range(2)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    z = log(rest(at(state, REST), spec, y))
    horizon, mean = int(spec[HORIZON]), cells_at(spec[SCRATCH])
    fill(mean, 2 * horizon, nan)
    forecast_children(state, spec, tick - 1, mean, at(mean, horizon))
    if abs(z - mean[0]) < 1e100:
        add_error(at(state, ERRORS), z - mean[0])
    update_children(state, spec, tick, z)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[REST]:
        return
    forecast_children(state, spec, tick, mean, variance)
    for h in range(int(spec[HORIZON])):
        spread = (h + 1) * state[ERRORS + running.SQUARE] if isnan(variance[h]) else variance[h]
        mean[h] = exp(mean[h] + 0.5 * spread)
        variance[h] = expm1(variance[h]) * mean[h] ** 2


def take_logs(values: Floats, first_tick: int) -> Fit:
    return Fit(np.empty(0), np.log(np.where(values > 0, values, np.nan)))


def logged(child: Node) -> Node:
    fitted = any(node.fit for node in child.walk())
    return Node(
        f"log of {child.name}",
        update,
        forecast,
        ERRORS + running.CELLS,
        children=(child,),
        scratch_per_step=2,
        multiplicative=True,
        fit=take_logs if fitted else None,
    )
