"""Run one model outside the engine, to see the variances and the state that the output does not show."""

import numpy as np

from aftercast.compiled import spec
from aftercast.compiled.checked import address_of
from aftercast.engine.profile import Profile
from aftercast.models.base import Shape


def once(kind, count, **keys):
    """A model that is fitted at the `count`th value, with effect at once."""
    return {"kind": kind, "min_history": count, "refit_delay": 0, **keys}


def forecasts(node, state, values, horizon, season=1, first_tick=1):
    """Learn the values into `state`. Returns the means and the variances forecast after each."""
    scratch, cells = (
        np.zeros(node.scratch + node.scratch_per_step * horizon),
        np.r_[np.zeros(spec.PARAMS), node.params],
    )
    cells[[spec.SEASON, spec.HORIZON]] = season, horizon
    cells[[spec.SIZE, spec.KEPT, spec.SCRATCH]] = node.size, node.fitted, address_of(scratch)
    means, variances = np.full((2, len(values), horizon), np.nan)
    for tick, (y, mean, variance) in enumerate(zip(values, means, variances, strict=True), first_tick):
        node.update.call(state, cells, tick, y)
        node.forecast.call(state, cells, tick, mean, variance)
    return means, variances


def predict(model, values, horizon, season=1):
    """Fit on all the values and learn them. Returns the last means, the last variances and the state."""
    (node,) = Profile(models=[model]).bank(Shape(season, horizon))
    values, state = np.array(values, dtype=float), np.zeros(node.size)
    if node.fit:
        state[: node.fitted] = node.fit(values, 1).cells
    means, variances = forecasts(node, state, values, horizon, season)
    return means[-1], variances[-1], state
