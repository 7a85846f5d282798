"""AFTER: aggregated forecasting through exponential reweighting (Zou & Yang 2004).

    w_k ∝ Π v_k^−½ · exp(−e_k² / 2v_k)

Each factor is the normal likelihood of model k's error e_k under the variance v_k that it stated, or else
under the mean of its earlier squared errors. We keep the logs, and call a factor's negative log its loss.
A model that sleeps, or has no variance yet, is charged the loss of the mixture, so its share stays put.

That is the `classic` form, in which an early leader is never displaced. For streams the default form also
discounts the log-weights, forgets in the variances, puts a floor under them, and caps one step's loss.
In either form `loss` can put a Laplace or Student-t likelihood of the same variance in the normal's place.
"""

from math import exp, inf, isnan, log, log1p, nan, sqrt
from typing import Literal, Self

from pydantic import Field, model_validator

from aftercast.compiled.kernel import Kernel, helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.record import PARAMS, SCRATCH, WIDTH
from aftercast.rules.base import Member, Rule, RuleNode, column, weighted_mean

LOG_WEIGHT, SQUARE, ERRORS, BENCHED, COLUMNS = range(5)
STREAMING, FORGETTING, MEMORY, FLOOR, CAP, DEGREES, PRIORS = range(PARAMS, PARAMS + 7)

#: A variance is never taken below (this × the value)², which is about what rounding alone gives.
RESOLUTION = 1e-13
#: Bounds that keep the arithmetic finite.
TINY, HUGE = 1e-290, 1e290
#: A squared error this many times the best model's is gross, and benches the model for the next step.
GROSS = 1e8
#: One squared error moves a running variance as if it were at most this many times that variance.
CLIP = 100.0


@helper
def mixture_loss(loss: Cells, weight: Cells, models: int, least: float) -> float:
    """−log Σ w_k·exp(−loss_k), over the models that have a loss."""
    likelihood = total = 0.0
    for k in range(models):
        if not isnan(loss[k]):
            likelihood += weight[k] * exp(least - loss[k])
            total += weight[k]
    return least - log(max(likelihood / total, TINY)) if total else least


@helper
def tail_loss(z2: float, degrees: float) -> float:
    """−log density, less its constant, of a unit-variance Student-t; of a Laplace if `degrees` is zero."""
    return 0.5 * (degrees + 1.0) * log1p(z2 / (degrees - 2.0)) if degrees else sqrt(2.0 * z2)


def _update_kernel(name: str, heavy_tailed: bool) -> Kernel:
    """The compiler drops the branch not taken, so the normal form pays nothing for the others."""

    def update(
        state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
    ) -> None:
        models, loss = int(spec[WIDTH]), cells_at(spec[SCRATCH])
        log_weight, square = column(state, spec, LOG_WEIGHT), column(state, spec, SQUARE)
        errors, benched = column(state, spec, ERRORS), column(state, spec, BENCHED)
        best_error2 = best_square = inf
        for k in range(models):
            if not isnan(mean[k]):
                best_error2 = min(best_error2, (y - mean[k]) ** 2)
                best_square = min(best_square, square[k] if errors[k] else inf)
        rounding = max((RESOLUTION * y) ** 2, TINY)
        yardstick = max(best_error2, best_square if best_square < inf else 0.0, rounding)
        floor = max(spec[FLOOR] * yardstick, rounding)
        least, judged = inf, 0
        for k in range(models):
            loss[k] = nan
            if isnan(mean[k]):
                continue
            error2 = (y - mean[k]) ** 2
            v = square[k] if isnan(variance[k]) and errors[k] else variance[k]
            if not isnan(v):
                v = max(v, floor)
                if heavy_tailed:
                    loss[k] = 0.5 * log(v) + tail_loss(min(error2 / v, HUGE), spec[DEGREES])
                else:
                    loss[k] = 0.5 * (log(v) + min(error2 / v, HUGE))
                least, judged = min(least, loss[k]), judged + 1
            if spec[STREAMING]:
                benched[k] = error2 > GROSS * yardstick
                if errors[k] > 2.0 and square[k] > rounding:
                    error2 = min(error2, CLIP * square[k])
            errors[k] = min(errors[k] + 1.0, spec[MEMORY])
            square[k] += (error2 - square[k]) / errors[k]
        if not judged:
            return
        common = mixture_loss(loss, weight, models, least) if judged < models else least
        top = -inf
        for k in range(models):
            charged = min((common if isnan(loss[k]) else loss[k]) - least, spec[CAP])
            log_weight[k] = max(spec[FORGETTING] * log_weight[k] - charged, -HUGE)
            top = max(top, log_weight[k])
        for k in range(models):
            log_weight[k] -= top

    update.__name__ = name
    return kernel(update)


update = _update_kernel("update", heavy_tailed=False)
update_heavy_tailed = _update_kernel("update_heavy_tailed", heavy_tailed=True)


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, prior = int(spec[WIDTH]), at(spec, PRIORS)
    log_weight, benched = column(state, spec, LOG_WEIGHT), column(state, spec, BENCHED)
    top = -inf
    for k in range(models):
        weight[k] = -HUGE if benched[k] else log_weight[k] + prior[k]
        if not isnan(mean[k]):
            top = max(top, weight[k])
    for k in range(models):
        weight[k] = 0.0 if isnan(mean[k]) else exp(weight[k] - top)
    return weighted_mean(mean, weight, models)


class After(Rule):
    """Exponential reweighting by each model's likelihood."""

    examples = ({}, {"classic": True}, {"loss": "laplace"}, {"loss": "student_t"}, {"bias": "percent"})

    kind: Literal["after"] = "after"
    classic: bool = False
    """The paper's rule: no forgetting, floor, cap or prior."""
    forgetting: float = Field(0.98, gt=0, le=1)
    """Each step multiplies the log-weights by this."""
    loss: Literal["normal", "laplace", "student_t"] = "normal"
    """The likelihood of an error."""
    degrees: float | None = Field(None, gt=2, le=1000)
    """Degrees of freedom of the Student-t; 4 if left out."""

    @model_validator(mode="after")
    def _no_idle_keys(self) -> Self:
        self._only_with("degrees", "loss", "student_t")
        if self.classic and self.forgetting not in (1.0, type(self).model_fields["forgetting"].default):
            raise ValueError("forgetting cannot be set with classic = true")
        return self

    def node(self, bank: tuple[Member, ...]) -> RuleNode:
        degrees = (self.degrees or 4.0) if self.loss == "student_t" else 0.0
        if self.classic:
            params = (False, 1.0, inf, 0.0, inf, degrees, *(0.0 for _ in bank))
        else:
            params = (True, self.forgetting, 30.0, 0.02, 3.0, degrees, *(member.prior for member in bank))
        learn = update if self.loss == "normal" else update_heavy_tailed
        return RuleNode(learn, combine, params, columns=COLUMNS, scratch=len(bank))
