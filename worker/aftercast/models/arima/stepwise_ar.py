"""Stepwise autoregression (Newbold & Granger 1974), by backward elimination.

It starts with an intercept and lags 1 to min(`max_lag`, (n − 2)/2). While the least useful lag's partial F
is at most `threshold`, that lag is dropped. One lag always stays. Every regression is on the same rows.
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from aftercast.compiled.arrays import Floats
from aftercast.models.arima.autoregression import COEFFICIENTS, forecast, lagged, leading_cells, update
from aftercast.models.base import Fit, Node, Shape
from aftercast.models.learner import Learner
from aftercast.models.search import standardised

#: A sum of squares this small, on values within ±1, is rounding.
EXACT = 1e-20


def regress(regressors: Floats, targets: Floats) -> tuple[Floats, float]:
    """The least-squares coefficients, and the sum of squared residuals."""
    coefficients = np.linalg.lstsq(regressors, targets, rcond=1e-10)[0].astype(np.float64)
    return coefficients, float(np.sum((targets - regressors @ coefficients) ** 2))


def fit(max_lag: int, threshold: float, values: Floats, first_tick: int) -> Fit:
    z, origin, scale = standardised(values)
    for p in range(min(max_lag, (len(z) - 2) // 2), 0, -1):  # Missing steps can leave too few rows.
        regressors, targets = lagged(z, p)
        if len(targets) >= p + 2:
            break
    else:
        raise ValueError("too few consecutive values")
    kept = list(range(p + 1))
    while True:
        coefficients, squares = regress(regressors[:, kept], targets)
        freedom = len(targets) - len(kept)
        without = {
            lag: max(regress(regressors[:, [k for k in kept if k != lag]], targets)[1], EXACT)
            for lag in reversed(kept[1:])
        }
        weakest = min(without, key=without.__getitem__)
        if len(kept) == 2 or freedom * (without[weakest] / max(squares, EXACT) - 1.0) > threshold:
            break
        kept.remove(weakest)
    equation = np.zeros(max_lag + 1)
    equation[kept] = coefficients
    return Fit(leading_cells(origin, scale, equation, squares / freedom))


class StepwiseAr(Learner):
    """An autoregression on the lags that earn their place."""

    examples = ({"refit_every": 30},)

    kind: Literal["stepwise_ar"] = "stepwise_ar"
    max_lag: int = Field(13, ge=1, le=48)
    """The longest lag that is tried."""
    threshold: float = Field(3.0, ge=0, le=1000)
    """A lag stays if its partial F is above this."""

    @property
    def is_fitted(self) -> bool:
        return True

    def node(self, shape: Shape) -> Node:
        p, kept = self.max_lag, COEFFICIENTS + self.max_lag
        choose = partial(fit, p, self.threshold)
        return Node(self.label, update, forecast, kept + 1 + p, (p, kept), fitted=kept, fit=choose)
