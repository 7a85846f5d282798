"""Regression of the value on the forecasts (Granger & Ramanathan 1984), with optional forgetting.

We update the means and covariances of y and the errors, and solve among the awake models at each step.
That equals recursive least squares, but has no inverse matrix to blow up when forecasts are collinear, and
loses no precision on a large level. A sleeping model is taken to have made the combination's forecast. The
`convex` form is in `convex.py`.
"""

from math import isnan, sqrt
from typing import Literal, Self

from pydantic import Field, model_validator

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.linalg import solve
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import SCRATCH, WIDTH, fill
from aftercast.rules.base import Member, Rule, RuleNode, column, weighted_mean
from aftercast.rules.least_squares.convex import combine_convex
from aftercast.rules.least_squares.eigen import diagonalise
from aftercast.rules.least_squares.products import (
    KNOWN,
    OWN_PARAMS,
    RIDGE,
    error_of,
    next_gain,
    with_products,
)
from aftercast.rules.least_squares.products import SHARED as COUNTERS

MEAN_Y, VARIANCE_Y, SHARED = range(COUNTERS, COUNTERS + 3)
#: KNOWN is one more than the number of a model's own errors. WITH_Y is the covariance of its error and y.
MEAN_ERROR, WITH_Y, COLUMNS = range(KNOWN + 1, KNOWN + 4)
THROUGH_ZERO, COMPONENTS = range(OWN_PARAMS, OWN_PARAMS + 2)

#: Variation below this share of a number's size is put down to rounding.
RESOLUTION = 1e-15
#: A component with less variance than this, in a correlation matrix, is left out.
FAINT = 1e-10


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    models, surprise = int(spec[WIDTH]), cells_at(spec[SCRATCH])
    known, mean_error = column(state, spec, KNOWN), column(state, spec, MEAN_ERROR)
    with_y, covariance = column(state, spec, WITH_Y), column(state, spec, COLUMNS)
    gain = next_gain(state, spec, weight, COLUMNS)
    keep, change = 1.0 - gain, y - state[MEAN_Y]
    state[MEAN_Y] += gain * change
    state[VARIANCE_Y] = keep * (state[VARIANCE_Y] + gain * change * change)
    for k in range(models):
        known[k] += not isnan(mean[k])
        surprise[k] = error_of(mean[k], combined, y) - mean_error[k]
        mean_error[k] += gain * surprise[k]
        with_y[k] = keep * (with_y[k] + gain * change * surprise[k])
    for i in range(models):
        for j in range(models):
            covariance[i * models + j] = keep * (
                covariance[i * models + j] + gain * (surprise[i] * surprise[j])
            )


@helper
def moment(state: Cells, spec: Cells, i: int, j: int) -> float:
    """The covariance of two errors, or their mean product in a fit through zero. Model −1 stands for y."""
    mean_error = column(state, spec, MEAN_ERROR)
    if i < 0 and j < 0:
        covariance = state[VARIANCE_Y]
    elif i < 0 or j < 0:
        covariance = column(state, spec, WITH_Y)[max(i, j)]
    else:
        covariance = column(state, spec, COLUMNS)[i * int(spec[WIDTH]) + j]
    if spec[THROUGH_ZERO]:
        covariance += (state[MEAN_Y] if i < 0 else mean_error[i]) * (
            state[MEAN_Y] if j < 0 else mean_error[j]
        )
    return covariance


@helper
def moment_of_gaps(state: Cells, spec: Cells, base: int, i: int, j: int) -> float:
    """The moment of e_base − e_i and e_base − e_j. With −1 for `base`, these are the forecasts x_i, x_j."""
    with_base = moment(state, spec, base, base) - moment(state, spec, base, j)
    return with_base - (moment(state, spec, i, base) - moment(state, spec, i, j))


@helper
def rounding(state: Cells, spec: Cells, k: int) -> float:
    return (RESOLUTION * (abs(state[MEAN_Y]) + abs(column(state, spec, MEAN_ERROR)[k]))) ** 2


@helper
def list_regressors(state: Cells, spec: Cells, mean: Cells, chosen: Cells) -> int:
    """Put in `chosen` the awake models that have two past errors per coefficient. Returns how many."""
    known, awake, count = column(state, spec, KNOWN), 0, 0
    for k in range(int(spec[WIDTH])):
        awake += not isnan(mean[k])
    for k in range(int(spec[WIDTH])):
        if not isnan(mean[k]) and known[k] - 1.0 >= 2.0 * (awake + 1.0):
            chosen[count] = k
            count += 1
    return count


@helper
def deviation(state: Cells, spec: Cells, mean: Cells, k: int) -> float:
    """A forecast less the mean of that model's forecasts."""
    return mean[k] - state[MEAN_Y] + column(state, spec, MEAN_ERROR)[k]


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    """Regress the best model's error on its forecast and on the others' differences from that.

    These span what the forecasts span, and are far less collinear.
    """
    models, chosen = int(spec[WIDTH]), cells_at(spec[SCRATCH])
    slope, matrix = at(chosen, models), at(chosen, 2 * models)
    mean_error, n = column(state, spec, MEAN_ERROR), list_regressors(state, spec, mean, chosen)
    fill(weight, models, 0.0)
    if not n:
        return weighted_mean(mean, weight, models)
    best, least = -1, 0.0
    for a in range(n):
        k = int(chosen[a])
        size = moment(state, spec, k, k) + mean_error[k] ** 2
        if best < 0 or size < least:
            best, least = k, size
    # Each regressor is e_best − e_i. In the best model's own place i is −1, which gives −x_best.
    for a in range(n):
        k = int(chosen[a])
        i = -1 if k == best else k
        slope[a] = moment(state, spec, best, best) - moment(state, spec, best, i)
        for b in range(a + 1):
            j = -1 if chosen[b] == best else int(chosen[b])
            matrix[a * n + b] = moment_of_gaps(state, spec, best, i, j)
        size = moment(state, spec, best, best) + moment(state, spec, i, i)
        matrix[a * n + a] += RIDGE * size + rounding(state, spec, k)
    solve(matrix, slope, n)
    centre = 0.0 if spec[THROUGH_ZERO] else 1.0
    correction, weight[best] = centre * mean_error[best], 1.0
    for a in range(n):
        k = int(chosen[a])
        weight[best] -= slope[a]
        if k == best:
            correction -= slope[a] * (mean[k] if spec[THROUGH_ZERO] else deviation(state, spec, mean, k))
        else:
            weight[k] = slope[a]
            correction += slope[a] * (mean[k] - mean[best] - centre * (mean_error[best] - mean_error[k]))
    return mean[best] + correction


@kernel
def combine_components(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    """Regress y on an intercept and the leading components of the standardised forecasts."""
    models, chosen = int(spec[WIDTH]), cells_at(spec[SCRATCH])
    spread, matrix = at(chosen, models), at(chosen, 2 * models)
    vectors, n = at(matrix, models * models), list_regressors(state, spec, mean, chosen)
    fill(weight, models, 0.0)
    if not n:
        return weighted_mean(mean, weight, models)
    for a in range(n):
        k = int(chosen[a])
        noise = RIDGE * (state[VARIANCE_Y] + moment(state, spec, k, k)) + rounding(state, spec, k)
        spread[a] = sqrt(max(moment_of_gaps(state, spec, -1, k, k) + noise, 1e-300))
        for b in range(a + 1):
            correlation = moment_of_gaps(state, spec, -1, k, int(chosen[b])) / spread[a] / spread[b]
            matrix[a * n + b] = matrix[b * n + a] = correlation
    diagonalise(matrix, vectors, n)
    for _ in range(min(int(spec[COMPONENTS]), n)):
        top, slope = 0, 0.0
        for a in range(n):
            if matrix[a * n + a] > matrix[top * n + top]:
                top = a
        if matrix[top * n + top] < FAINT:
            break
        for a in range(n):
            with_y = state[VARIANCE_Y] - column(state, spec, WITH_Y)[int(chosen[a])]
            slope += vectors[top * n + a] * with_y / spread[a] / matrix[top * n + top]
        for a in range(n):
            weight[int(chosen[a])] += slope * vectors[top * n + a] / spread[a]
        matrix[top * n + top] = 0.0
    offset = 0.0
    for a in range(n):
        offset += weight[int(chosen[a])] * deviation(state, spec, mean, int(chosen[a]))
    return state[MEAN_Y] + offset


class Regression(Rule):
    """Least-squares weights. Only in the `convex` form do they lie in [0, 1] and sum to one."""

    examples = (
        {},
        {"form": "no_intercept", "forgetting": 0.98},
        {"form": "convex"},
        {"form": "components", "components": 2},
    )

    kind: Literal["regression"] = "regression"
    form: Literal["intercept", "no_intercept", "convex", "components"] = "intercept"
    forgetting: float = Field(1.0, ge=0.5, le=1)
    """Each step multiplies the weight of the earlier ones by this."""
    components: int | None = Field(None, ge=1, le=500)
    """How many principal components the `components` form keeps; 1 if left out."""

    @model_validator(mode="after")
    def _no_idle_keys(self) -> Self:
        self._only_with("components", "form", "components")
        return self

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        models = len(bank)
        if self.form == "convex":
            return with_products(combine_convex, (self.forgetting,), models, spare=2 * models)
        return RuleNode(
            update,
            combine_components if self.form == "components" else combine,
            (self.forgetting, self.form == "no_intercept", self.components or 1),
            SHARED,
            COLUMNS,
            matrices=1,
            scratch=2 * models * (models + 1),
        )
