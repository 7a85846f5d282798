"""Automatic ARIMA by Simmons's (1985) Modified Ang procedure.

For d = 0, 1 and 2: difference d times, and seasonally too if the season shows in the autocorrelations.
Find the best AR order r, then try every ARMA(p, q) with q ≥ 1 and p + q ≤ r. Best means the lowest

    AIC = n·ln σ̂² + 2(p + q)

n is the number of values before differencing, for every d. Otherwise the choice would depend on the units.
"""

from collections.abc import Iterator
from functools import partial
from math import isfinite, log
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from aftercast.compiled.arrays import Floats
from aftercast.models.arima.arma_search import maximise
from aftercast.models.arima.differenced import Differenced, Estimate
from aftercast.models.arima.kalman import MAX_STEPS, filtered
from aftercast.models.base import Fit, Node, Shape
from aftercast.models.learner import Learner

MAX_ORDER, MAX_DIFFERENCES = 6, 2
#: The fewest values that a fit takes, and the fewest that differencing may leave.
FEWEST, FEWEST_LEFT = 9, 7
#: Longer seasons do not fit in the filter, and are ignored.
MAX_SEASON = MAX_STEPS - MAX_ORDER - MAX_DIFFERENCES


def shows_season(data: Differenced, season: int) -> bool:
    """Whether an autocorrelation at the season's lag, or the two after it, has t ≥ 2 by Bartlett's error."""
    if season == 1 or data.flat or data.count < season + FEWEST_LEFT:
        return False
    z = np.nan_to_num(data.z - np.nanmean(data.z))
    r = np.array([z[lag:] @ z[:-lag] for lag in range(1, season + 3)]) / (z @ z)
    error = np.sqrt((1 + 2 * (np.cumsum(r**2) - r**2)) / data.count)
    return bool((r >= 2 * error)[season - 1 :].any())


def differences(values: Floats, season: int) -> Iterator[Differenced]:
    for d in range(MAX_DIFFERENCES + 1):
        try:
            data = Differenced(values, d, 0, season)
            if shows_season(data, season):
                data = Differenced(values, d, 1, season)
        except ValueError:
            continue  # Gaps have left no such differences.
        if data.count >= FEWEST_LEFT:
            yield data


def aic(n: int, data: Differenced, estimate: Estimate) -> float:
    score = n * (log(estimate.variance) + 2 * data.log_scale) + 2 * estimate.order
    return score if isfinite(score) else np.inf


def best_arma(n: int, data: Differenced) -> Estimate:
    score = partial(aic, n, data)
    longest = 0 if data.flat else min(MAX_ORDER, (data.count - 4) // 2)
    ar = min([data.white_noise(), *(maximise(data, p, 0) for p in range(1, longest + 1))], key=score)
    mixed = (maximise(data, p, q) for q in range(1, ar.order + 1) for p in range(ar.order - q + 1))
    return min([ar, *mixed], key=score)


def fit(season: int, steps: int, values: Floats, first_tick: int) -> Fit:
    n = int(np.isfinite(values).sum())
    if n < FEWEST:
        raise ValueError(f"Modified Ang needs {FEWEST} values")
    finalists = [(data, best_arma(n, data)) for data in differences(values, season)]
    data, estimate = min(finalists, key=lambda finalist: aic(n, *finalist))
    return data.fit(estimate, steps)


class AutoArima(Learner):
    """An ARIMA model whose orders are chosen again at each fit."""

    examples = ({"refit_every": 35, "refit_delay": 2},)

    kind: Literal["auto_arima"] = "auto_arima"

    @property
    def is_fitted(self) -> bool:
        return True

    @model_validator(mode="after")
    def _enough_values(self) -> Self:
        for key in ("min_history", "window"):
            if (getattr(self, key) or FEWEST) < FEWEST:
                raise ValueError(f"{key} must be at least {FEWEST}")
        return self

    def enough(self, season: int) -> int:
        return max(20, 3 * season if season <= MAX_SEASON else 0)

    def node(self, shape: Shape) -> Node:
        season = shape.season if shape.season <= MAX_SEASON else 1
        steps = MAX_ORDER + MAX_DIFFERENCES + (season if season > 1 else 0)
        return filtered(self.label, steps, season, partial(fit, season, steps))
