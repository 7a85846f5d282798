"""AFTER: aggregated forecasting through exponential reweighting (Zou & Yang 2004).

    w_k ∝ Π v_k^−½ · exp(−e_k² / 2v_k)

Each factor is the likelihood of model k's error e_k under the variance v_k that it stated, or else under
a running mean of its squared errors. We keep the logs, and call a factor's negative log its loss.
`after_classic.py` has the rule as published, in which an early leader is never displaced. This file has the
form for streams:

    log w_k ← forgetting · log w_k − RATE · (loss_k − the combination's loss)

The combination's loss is the weighted mean of the models', so a sleeping model's log-weight only decays. A
loss is capped, and every variance is raised by a share of the combination's own squared error, so that one
surprising value decides little. Over a series' first thousand errors, the weights and the running variances
both come to remember twice as far back. Over the next thousand that becomes three times, and RATE is halved.
"""

from math import exp, inf, isnan, log, nan
from typing import Literal, Self

from pydantic import Field, model_validator

from aftercast.compiled.kernel import Kernel, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import PARAMS, SCRATCH, WIDTH
from aftercast.rules.base import Member, Rule, RuleNode, column, weighted_mean
from aftercast.rules.likelihood.distributions import HUGE, misfit, rounding_variance

SEEN, COMMON_SQUARE, SHARED = range(3)
LOG_WEIGHT, SQUARE, ERRORS, STANDING, COLUMNS = range(5)
#: Only the models with the best standing get weight. A flawless one has had no error beyond rounding since
#: its first, which it made from a single value.
FLAWLESS, ORDINARY, BENCHED = -1.0, 0.0, 1.0
FORGETTING, DEGREES, PRIORS = range(PARAMS, PARAMS + 3)

RATE = 2.0
#: A running variance averages about MEMORY errors at first. That grows by MEMORY for each MATURE errors
#: seen, to three times MEMORY at most.
MEMORY, MATURE = 18.0, 1000.0
#: The share of the combination's squared error that is added to each variance.
FLOOR = 0.45
#: The most by which a model's loss can exceed the smallest loss of that step.
CAP = 6.0
#: One squared error moves a running variance as if it were at most this many times that variance.
CLIP = 50.0
#: A squared error this many times the usual one takes all the model's weight for the next step (BENCHED).
GROSS = 1e6
#: A forecast whose squared distance from the leader's passes this many usual squared errors loses weight in
#: proportion, so a wild one does little harm even at the step where it first appears.
#: A model that has just woken has no record. For it that is NEW_FAR of the combination's latest ones.
FAR, NEW_FAR = 400.0, 9.0
#: A model with a prior above this wakes only when it is sure, and may lead at once.
SPECIALIST = 5.0


def _update_kernel(name: str, heavy_tailed: bool) -> Kernel:
    """The compiler drops the branch not taken, so the normal form pays nothing for the others."""

    def update(
        state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
    ) -> None:
        models, loss = int(spec[WIDTH]), cells_at(spec[SCRATCH])
        log_weight, square = column(state, spec, LOG_WEIGHT), column(state, spec, SQUARE)
        errors, standing = column(state, spec, ERRORS), column(state, spec, STANDING)
        own, rounding, best = (y - combined) ** 2, rounding_variance(y), inf
        for k in range(models):
            if (y - mean[k]) ** 2 < best:
                best = (y - mean[k]) ** 2
        if state[COMMON_SQUARE] <= rounding:
            state[COMMON_SQUARE] = min(own, 1e4 * best)  # A wild source must not set the scale.
        state[SEEN] = min(state[SEEN] + 1.0, 2.0 * MATURE)
        common, stretch = state[COMMON_SQUARE], 1.0 + state[SEEN] / MATURE
        floor, gross, least = FLOOR * own + rounding, GROSS * max(best, common, rounding), inf
        exact = 1e4 * rounding + 1e-16 * common
        for k in range(models):
            if isnan(mean[k]):
                if not errors[k]:  # Until it wakes, it keeps the combination's latest squared errors.
                    square[k] = 0.5 * (square[k] + own + rounding) if square[k] else own + rounding
                continue
            error2 = (y - mean[k]) ** 2
            if not errors[k]:
                square[k], errors[k] = min(common, NEW_FAR * square[k] or inf), 1.0
            v = (square[k] if isnan(variance[k]) else variance[k]) + floor
            loss[k] = 0.5 * log(v) + (misfit(error2 / v, spec[DEGREES]) if heavy_tailed else 0.5 * error2 / v)
            least = min(least, loss[k], HUGE)
            flawless = (state[SEEN] == 2.0 or standing[k] == FLAWLESS) and error2 <= exact
            standing[k] = FLAWLESS if flawless else BENCHED if error2 > gross else ORDINARY
            errors[k] = min(errors[k] + 1.0, MEMORY * stretch)
            square[k] += (min(error2, CLIP * max(square[k], common, rounding)) - square[k]) / errors[k]
        state[COMMON_SQUARE] += (min(own, CLIP * common) - common) / min(state[SEEN], MEMORY * stretch)
        mixed, keep = 0.0, 1.0 - (1.0 - spec[FORGETTING]) / stretch
        rate = RATE / max(stretch - 1.0, 1.0)
        for k in range(models):
            if not isnan(mean[k]):
                loss[k] = min(loss[k] - least, CAP)
                mixed += weight[k] * loss[k]
        for k in range(models):
            log_weight[k] = keep * log_weight[k] - (0.0 if isnan(mean[k]) else rate * (loss[k] - mixed))

    update.__name__ = name
    return kernel(update)


update = _update_kernel("update", heavy_tailed=False)
update_heavy_tailed = _update_kernel("update_heavy_tailed", heavy_tailed=True)


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, prior = int(spec[WIDTH]), at(spec, PRIORS)
    log_weight, standing = column(state, spec, LOG_WEIGHT), column(state, spec, STANDING)
    square, errors = column(state, spec, SQUARE), column(state, spec, ERRORS)
    top, lead, leading = -inf, -inf, nan
    for k in range(models):
        weight[k] = -HUGE if standing[k] > ORDINARY else log_weight[k] + prior[k] - 1e3 * standing[k]
        if not isnan(mean[k]):
            top = max(top, weight[k])
            if weight[k] > lead and (errors[k] or prior[k] > SPECIALIST):
                lead, leading = weight[k], mean[k]
    for k in range(models):
        weight[k] = 0.0 if isnan(mean[k]) else exp(weight[k] - top)
        far = NEW_FAR * square[k] if square[k] and not errors[k] else FAR * state[COMMON_SQUARE]
        if (mean[k] - leading) ** 2 > far > 0.0:
            weight[k] *= far / (mean[k] - leading) ** 2
    return weighted_mean(mean, weight, models)


class After(Rule):
    """Exponential reweighting by each model's likelihood."""

    examples = (
        {},
        {"classic": True},
        {"loss": "laplace"},
        {"classic": True, "loss": "student_t"},
        {"bias": "percent"},
    )

    kind: Literal["after"] = "after"
    classic: bool = False
    """The paper's rule: no forgetting, floor, cap or prior."""
    forgetting: float = Field(0.88, gt=0, le=1)
    """Each step multiplies a young series' log-weights by this, and an older one's by nearer to 1."""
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
        degrees = {"normal": inf, "laplace": 0.0, "student_t": self.degrees or 4.0}[self.loss]
        if self.classic:
            from aftercast.rules.likelihood.after_classic import classic

            return classic(len(bank), degrees)
        learn = update if self.loss == "normal" else update_heavy_tailed
        params = (self.forgetting, degrees, *(member.prior for member in bank))
        return RuleNode(learn, combine, params, shared=SHARED, columns=COLUMNS, scratch=len(bank))
