"""Holt-Winters smoothing (Winters 1960), with a damped trend (Gardner & McKenzie 1985).

The equations are in `holt_winters_recursion.py`. This file runs them at given parameters, and
`holt_winters_fit.py` at parameters and starting values that it chooses from the data.
"""

from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import HORIZON, PARAMS
from aftercast.models.asleep import asleep
from aftercast.models.base import Node, Shape
from aftercast.models.learner import Learner
from aftercast.models.positive import rest
from aftercast.models.smoothing.holt_winters_recursion import (
    INDICES,
    LEVEL,
    MULTIPLY,
    READY,
    REST,
    project,
    smooth,
    start,
)


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    params = at(spec, PARAMS)
    if params[MULTIPLY]:
        y = rest(at(state, REST), spec, y)
    if state[READY]:
        smooth(state, params, tick, y)
    else:
        start(state, params, tick, y)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    project(state, at(spec, PARAMS), tick, int(spec[HORIZON]), mean)


class HoltWinters(Learner):
    """A level with an optional damped trend and an optional season.

    Without `alpha`, all that is left out is chosen from the data. With it, all that is left out is off.
    """

    examples = (
        {"alpha": 0.5, "beta": 0.1, "phi": 0.9},
        {"alpha": 0.3, "beta": 0.1, "gamma": 0.2, "seasonal": "additive"},
        {"alpha": 0.3, "beta": 0.1, "gamma": 0.2, "seasonal": "multiplicative"},
        {"refit_every": 30},
        {"beta": 0, "seasonal": "additive", "min_history": 6, "refit_every": 30},
    )

    kind: Literal["holt_winters"] = "holt_winters"
    alpha: float | None = Field(None, gt=0, le=1)
    """Smoothing of the level."""
    beta: float | None = Field(None, ge=0, le=1)
    """Smoothing of the trend; 0 for no trend."""
    gamma: float | None = Field(None, ge=0, le=1)
    """Smoothing of the seasonal indices."""
    phi: float | None = Field(None, gt=0, le=1)
    """Damping of the trend; 1 for none."""
    seasonal: Literal["none", "additive", "multiplicative", "auto"] | None = None
    """The form "auto" is multiplicative on positive values, additive on others, and none without a season."""
    warm_up: bool = False
    """Use max(beta, 1/n), so that a young series' trend is found quickly."""

    @property
    def form(self) -> str:
        return self.seasonal or ("auto" if self.alpha is None else "none")

    @property
    def is_fitted(self) -> bool:
        return self.alpha is None or self.form == "auto"

    def enough(self, season: int) -> int:
        return 10 if self.form == "none" else max(10, 2 * season)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.gamma and self.form == "none":
            raise ValueError('gamma needs seasonal = "additive", "multiplicative" or "auto"')
        if self.warm_up and self.is_fitted:
            raise ValueError("warm_up does not apply to a fitted model, which finds its own starting trend")
        return self

    def node(self, shape: Shape) -> Node:
        period = 1 if self.form == "none" else shape.season
        if self.form in ("additive", "multiplicative") and period == 1:
            return asleep(self.label)
        beta, gamma, phi = self.beta or 0.0, self.gamma or 0.0, self.phi or 1.0
        if self.alpha is None or self.form == "auto":
            from aftercast.models.smoothing.holt_winters_fit import fitted

            given = (self.alpha, beta, gamma, phi) if self.alpha else (None, self.beta, self.gamma, self.phi)
            return fitted(self.label, given, self.form, period)
        params = (self.alpha, beta, gamma, phi, period, self.form == "multiplicative", self.warm_up)
        node = Node(self.label, update, forecast, INDICES + period, params, period=period, levels=(LEVEL,))
        return replace(node, multiplicative=self.form == "multiplicative")
