"""Steps that several rules take on the way to their weights."""

from math import exp, inf, isnan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells


@helper
def exponentiate(mean: Cells, weight: Cells, models: int) -> None:
    """Turn the awake models' log-weights into weights, the largest of them 1. NaN stays NaN."""
    top = -inf
    for k in range(models):
        if not isnan(mean[k]) and weight[k] > top:
            top = weight[k]
    for k in range(models):
        weight[k] = 0.0 if isnan(mean[k]) else exp(weight[k] - top)


@helper
def share_out(mean: Cells, weight: Cells, models: int) -> None:
    """Scale the awake models' weights to average 1. A model whose weight is NaN, for unknown, gets 1."""
    total = known = 0.0
    for k in range(models):
        if not isnan(mean[k]) and not isnan(weight[k]):
            total, known = total + weight[k], known + 1.0
    for k in range(models):
        if isnan(mean[k]):
            weight[k] = 0.0
        else:
            weight[k] = weight[k] / total * known if total > 0.0 and not isnan(weight[k]) else 1.0
