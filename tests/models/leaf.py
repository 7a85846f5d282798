"""Run one model outside the engine, to see the variances and the state that the output does not show."""

import numpy as np

from aftercast.compiled import spec as record
from aftercast.engine.profile import Profile
from aftercast.models.base import Shape


def once(kind, count, **keys):
    """A model that is fitted at the `count`th value, with effect at once."""
    return {"kind": kind, "min_history": count, "refit_delay": 0, **keys}


def predict(model, values, horizon, season=1):
    """Fit on all the values and learn them. Returns the means, the variances and the state."""
    (node,) = Profile(models=[model]).bank(Shape(season, horizon))
    values, state, scratch = np.array(values, dtype=float), np.zeros(node.size), np.zeros(node.scratch)
    spec = np.array([0.0] * record.PARAMS + list(node.params))
    spec[[record.SEASON, record.HORIZON]] = season, horizon
    spec[[record.SIZE, record.KEPT, record.SCRATCH]] = node.size, node.fitted, scratch.ctypes.data
    if node.fit:
        state[: node.fitted] = node.fit(values, 1).cells
    for tick, y in enumerate(values, 1):
        node.update.call(state.ctypes.data, spec.ctypes.data, tick, y)
    mean, variance = np.full((2, horizon), np.nan)
    node.forecast.call(state.ctypes.data, spec.ctypes.data, tick, mean.ctypes.data, variance.ctypes.data)
    return mean, variance, state
