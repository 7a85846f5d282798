"""AFTER as Zou & Yang (2004) published it: each weight is the product of a model's likelihoods so far.

A model that states no variance is judged by the mean of its earlier squared errors. One that sleeps, or has
no variance yet, is charged the loss of the mixture, so its share stays put.
"""

from math import exp, inf, isnan, log, nan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, cells_at
from aftercast.compiled.spec import PARAMS, SCRATCH, WIDTH
from aftercast.rules.base import RuleNode, column, weighted_mean
from aftercast.rules.likelihood.distributions import HUGE, TINY, misfit, rounding_variance

LOG_WEIGHT, SQUARE, ERRORS, COLUMNS = range(4)
DEGREES = PARAMS


@helper
def mixture_loss(loss: Cells, weight: Cells, models: int, least: float) -> float:
    """−log Σ w_k·exp(−loss_k), over the models that have a loss."""
    likelihood = total = 0.0
    for k in range(models):
        if not isnan(loss[k]):
            likelihood += weight[k] * exp(least - loss[k])
            total += weight[k]
    return least - log(max(likelihood / total, TINY)) if total else least


@kernel
def update(
    state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells, combined: float, y: float
) -> None:
    models, loss, least = int(spec[WIDTH]), cells_at(spec[SCRATCH]), inf
    square, errors = column(state, spec, SQUARE), column(state, spec, ERRORS)
    for k in range(models):
        loss[k] = nan
        if isnan(mean[k]):
            continue
        error2 = (y - mean[k]) ** 2
        v = square[k] if isnan(variance[k]) and errors[k] else variance[k]
        if not isnan(v):
            v = max(v, rounding_variance(y))
            loss[k] = 0.5 * log(v) + misfit(error2 / v, spec[DEGREES])
            least = min(least, loss[k])
        errors[k] += 1.0
        square[k] += (error2 - square[k]) / errors[k]
    if least == inf:
        return
    log_weight, mixed, top = column(state, spec, LOG_WEIGHT), mixture_loss(loss, weight, models, least), -inf
    for k in range(models):
        log_weight[k] = max(log_weight[k] - ((mixed if isnan(loss[k]) else loss[k]) - least), -HUGE)
        top = max(top, log_weight[k])
    for k in range(models):
        log_weight[k] -= top


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, log_weight, top = int(spec[WIDTH]), column(state, spec, LOG_WEIGHT), -inf
    for k in range(models):
        if not isnan(mean[k]):
            top = max(top, log_weight[k])
    for k in range(models):
        weight[k] = exp(log_weight[k] - top)
    return weighted_mean(mean, weight, models)


def classic(models: int, degrees: float) -> RuleNode:
    return RuleNode(update, combine, (degrees,), columns=COLUMNS, scratch=models)
