"""Seasonal ARIMA (Box & Jenkins 1970), with a mean μ when nothing is differenced.

    φ(B)·Φ(Bˢ)·(1 − B)ᵈ·(1 − Bˢ)ᴰ·(y − μ) = θ(B)·Θ(Bˢ)·e

statsmodels maximises the exact likelihood of the differences, and `kalman.py` forecasts between fits.
"""

import warnings
from functools import partial
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from aftercast.compiled.arrays import Floats
from aftercast.models.arima.differenced import Differenced, Estimate
from aftercast.models.arima.kalman import MAX_STEPS, filtered
from aftercast.models.asleep import asleep
from aftercast.models.base import Fit, Node, Shape
from aftercast.models.learner import Learner

MAX_ITERATIONS = 500
#: The optimiser also gives up when rounding defeats its line search, which happens at the optimum itself.
#: So a fit has converged if no slope of the log-likelihood, per value, is steeper than this.
LEVEL_SLOPE = 1e-2


class Orders(NamedTuple):
    p: int
    d: int
    q: int
    P: int
    D: int
    Q: int
    season: int

    @property
    def coefficients(self) -> int:
        return self.p + self.q + self.P + self.Q

    @property
    def lost(self) -> int:
        """The values that differencing uses up."""
        return self.d + self.season * self.D

    @property
    def steps(self) -> int:
        """How many forecasts the Kalman filter's state holds: m in `kalman.py`."""
        return max(self.p + self.season * self.P + self.lost, self.q + self.season * self.Q + 1)


def maximise(data: Differenced, orders: Orders) -> Estimate:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    seasonal = (orders.P, 0, orders.Q, orders.season if orders.P or orders.Q else 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Importing statsmodels turns its warnings back on.
        model = SARIMAX(
            data.z,
            exog=None if data.lost else np.ones(len(data.z)),
            order=(orders.p, 0, orders.q),
            seasonal_order=seasonal,
            concentrate_scale=True,
        )
        found = model.fit(disp=False, maxiter=MAX_ITERATIONS, cov_type="none", low_memory=True)
    if not (found.mle_retvals["converged"] or np.abs(found.mle_retvals["gopt"]).max() < LEVEL_SLOPE):
        raise ValueError("the likelihood did not converge")
    ar, ma = found.polynomial_reduced_ar, found.polynomial_reduced_ma
    mean = 0.0 if data.lost else found.params[0]
    return Estimate(ar, ma, orders.coefficients, found.scale, found.llf, mean)


def fit(orders: Orders, values: Floats, first_tick: int) -> Fit:
    data = Differenced(values, orders.d, orders.D, orders.season)
    if data.count < orders.coefficients + 2:
        raise ValueError("too few values for the model's coefficients")
    searched = orders.coefficients and not data.flat
    estimate = maximise(data, orders) if searched else data.white_noise()
    # No value is predicted better than with the innovation variance, which bounds the likelihood. At the
    # edge of stationarity statsmodels' filter can break down, and the optimiser then finds nonsense above it.
    if estimate.log_likelihood > 1.0 - 0.5 * data.count * (np.log(2 * np.pi * estimate.variance) + 1):
        raise ValueError("the likelihood is not sound")
    return data.fit(estimate._replace(order=orders.coefficients), orders.steps)


class Arima(Learner):
    """An ARIMA model of given orders, fitted by maximum likelihood."""

    examples = (
        {"p": 1, "q": 1, "refit_every": 35, "refit_delay": 2},
        {"d": 1, "q": 1, "D": 1, "Q": 1, "min_history": 22, "refit_delay": 0},
    )

    kind: Literal["arima"] = "arima"
    p: int = Field(0, ge=0, le=24)
    """Autoregressive lags."""
    d: int = Field(0, ge=0, le=2)
    """Differences."""
    q: int = Field(0, ge=0, le=24)
    """Moving-average lags."""
    P: int = Field(0, ge=0, le=2)
    """Seasonal autoregressive lags."""
    D: int = Field(0, ge=0, le=1)
    """Seasonal differences."""
    Q: int = Field(0, ge=0, le=2)
    """Seasonal moving-average lags."""

    @property
    def is_fitted(self) -> bool:
        return True

    @model_validator(mode="after")
    def _window_can_be_fitted(self) -> Self:
        least = self.d + self.D + self.p + self.q + self.P + self.Q + 2
        if self.window is not None and self.window < least:
            raise ValueError(f"window must be at least {least} for these orders")
        return self

    def enough(self, season: int) -> int:
        orders = self._orders(season)
        return orders.lost + max(20, 2 * (max(self.p, self.q) + season * max(self.P, self.Q)))

    def node(self, shape: Shape) -> Node:
        orders, seasonal = self._orders(shape.season), self.P or self.D or self.Q
        # statsmodels refuses a lag that is both plain and seasonal.
        overlap = (self.P and self.p >= shape.season) or (self.Q and self.q >= shape.season)
        if seasonal and (shape.season == 1 or overlap or orders.steps > MAX_STEPS):
            return asleep(self.label, likelihood=True)
        return filtered(self.label, orders.steps, shape.season if seasonal else 1, partial(fit, orders))

    def _orders(self, season: int) -> Orders:
        return Orders(self.p, self.d, self.q, self.P, self.D, self.Q, season)
