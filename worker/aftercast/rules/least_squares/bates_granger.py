"""The five methods of Bates & Granger (1969), for any number of models.

    1   w ∝ 1 / Σe², over the last `window` errors
    2   w ← smoothing·w + (1 − smoothing)·(method 1's weights)
    3   w ∝ 1 / Σ gᵗ·e_t²
    4   w ∝ C⁻¹·1, where C = Σ gᵗ·e_t·e_tᵀ
    5   as 2, with 1 / |the latest error| for method 1's weights

Weights are cut to [0, 1] and scaled to sum to one. We keep means in place of the sums, so that a model
gains nothing by sleeping, and discount the past by 1/g in place of raising g to a power.
"""

from math import inf, isnan, nan
from typing import Literal, Self

from pydantic import Field, model_validator

from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import SCRATCH, WIDTH
from aftercast.rules.base import Member, Rule, RuleNode, column, weighted_mean
from aftercast.rules.least_squares.products import (
    DISCOUNT,
    KNOWN,
    OWN_PARAMS,
    STEPS,
    least_variance,
    spare_cells,
    with_products,
)
from aftercast.rules.weights import share_out

#: The ring of a model's last `window` losses takes the columns from RING on.
ERRORS, MASS, LOSS, SMOOTHED, RING = range(5)
BLEND, WINDOW, SMOOTHING, ABSOLUTE, OFF_DIAGONAL = range(OWN_PARAMS, OWN_PARAMS + 5)

MAX_WINDOW = 1000


@helper
def add_loss(state: Cells, spec: Cells, k: int, latest: float) -> None:
    errors, mass = column(state, spec, ERRORS), column(state, spec, MASS)
    loss, window = column(state, spec, LOSS), int(spec[WINDOW])
    errors[k] += 1.0
    if window:
        column(state, spec, RING + whole(errors[k], ANY) % window)[k] = latest
        # Summed afresh: subtracting a huge loss as it leaves would take the small ones with it.
        total = 0.0
        for slot in range(window):
            total += column(state, spec, RING + slot)[k]
        loss[k] = total / min(errors[k], spec[WINDOW])
    else:
        mass[k] += 1.0
        loss[k] = (1.0 - 1.0 / mass[k]) * loss[k] + latest / mass[k]


@helper
def inverse_loss(state: Cells, spec: Cells, mean: Cells, weight: Cells) -> None:
    """Weights ∝ 1 / loss that average 1. If some models have a loss of zero, only those get weight."""
    models, errors, loss = int(spec[WIDTH]), column(state, spec, ERRORS), column(state, spec, LOSS)
    least = inf
    for k in range(models):
        if errors[k] and not isnan(mean[k]):
            least = min(least, loss[k])
    for k in range(models):
        weight[k] = nan if not errors[k] else least / loss[k] if loss[k] else 1.0
    share_out(mean, weight, models)


@helper
def smoothed_weights(state: Cells, spec: Cells, mean: Cells, weight: Cells) -> None:
    """The smoothed weights, averaging 1."""
    errors, smoothed = column(state, spec, ERRORS), column(state, spec, SMOOTHED)
    for k in range(int(spec[WIDTH])):
        weight[k] = smoothed[k] if errors[k] else nan
    share_out(mean, weight, int(spec[WIDTH]))


@helper
def blend(state: Cells, spec: Cells, mean: Cells, weight: Cells) -> float:
    """Combine with weights that average 1, moved toward equal ones during the first steps."""
    if state[STEPS] < spec[BLEND]:
        for k in range(int(spec[WIDTH])):
            weight[k] = 1.0 + (weight[k] - 1.0) * state[STEPS] / spec[BLEND]
    return weighted_mean(mean, weight, int(spec[WIDTH]))


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    models, before = int(spec[WIDTH]), cells_at(spec[SCRATCH])
    mass, smoothed, target = column(state, spec, MASS), column(state, spec, SMOOTHED), at(before, models)
    smoothed_weights(state, spec, mean, before)
    state[STEPS] += 1.0
    awake = 0.0
    for k in range(models):
        mass[k] *= spec[DISCOUNT]
        if not isnan(mean[k]):
            add_loss(state, spec, k, abs(y - mean[k]) if spec[ABSOLUTE] else (y - mean[k]) ** 2)
            awake += 1.0
    inverse_loss(state, spec, mean, target)
    for k in range(models):
        if not isnan(mean[k]):
            moved = spec[SMOOTHING] * before[k] + (1.0 - spec[SMOOTHING]) * target[k]
            smoothed[k] = max(0.0, min(moved, awake))


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    if spec[SMOOTHING]:
        smoothed_weights(state, spec, mean, weight)
    else:
        inverse_loss(state, spec, mean, weight)
    return blend(state, spec, mean, weight)


@kernel
def combine_correlated(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, known = int(spec[WIDTH]), column(state, spec, KNOWN)
    chosen = spare_cells(spec)
    for k in range(models):
        chosen[k] = 0.0 if isnan(mean[k]) else known[k]
    least_variance(state, spec, chosen, spec[OFF_DIAGONAL], weight)
    for k in range(models):
        weight[k] = max(0.0, min(weight[k], 1.0))
    share_out(mean, weight, models)
    return blend(state, spec, mean, weight)


class BatesGranger(Rule):
    """Weights from the size of each model's past errors."""

    examples = (
        {},
        {"window": 6, "blend": 5},
        {"method": 2, "window": 3, "smoothing": -0.3},
        {"method": 3, "growth": 1.5},
        {"method": 4, "growth": 1.1},
        {"method": 4, "off_diagonal": 0.5, "blend": 5},
        {"method": 5},
    )

    kind: Literal["bates_granger"] = "bates_granger"
    method: int = Field(1, ge=1, le=5)
    window: int | None = Field(None, ge=1, le=MAX_WINDOW)
    """Methods 1 and 2: how many of the latest errors count. All of them if left out."""
    smoothing: float | None = Field(None, ge=-1, lt=1)
    """Methods 2 and 5: the share of the old weights that is kept; 0.5 if left out."""
    growth: float | None = Field(None, ge=1, le=1000)
    """Methods 3 and 4: each error counts this many times the one before; 1 if left out."""
    off_diagonal: float | None = Field(None, ge=0, le=1)
    """Method 4: the products of different models' errors are multiplied by this; 1 if left out."""
    blend: int = Field(0, ge=0, le=1_000_000)
    """Move from equal weights to the method's over this many first errors."""

    @model_validator(mode="after")
    def _no_idle_keys(self) -> Self:
        self._only_with("window", "method", 1, 2)
        self._only_with("smoothing", "method", 2, 5)
        self._only_with("growth", "method", 3, 4)
        self._only_with("off_diagonal", "method", 4)
        return self

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        window = 1 if self.method == 5 else self.window or 0
        usual_smoothing = 0.5 if self.method in (2, 5) else 0.0
        params = (
            1.0 / (self.growth or 1.0),
            self.blend,
            window,
            usual_smoothing if self.smoothing is None else self.smoothing,
            self.method == 5,
            1.0 if self.off_diagonal is None else self.off_diagonal,
        )
        if self.method == 4:
            return with_products(combine_correlated, params, len(bank), spare=len(bank))
        return RuleNode(
            update, combine, params, shared=STEPS + 1, columns=RING + window, scratch=2 * len(bank)
        )
