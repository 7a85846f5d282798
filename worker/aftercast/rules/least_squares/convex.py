"""Least squares with weights that are non-negative and sum to one: the minimum of wᵀCw on the simplex.

An active-set method, after Lawson & Hanson: bring in the model that lowers wᵀCw most steeply, solve among
those that are in, and step back to drop any whose weight would turn negative.
"""

from math import inf, isnan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import WIDTH, fill
from aftercast.rules.base import column, weighted_mean
from aftercast.rules.least_squares.products import COLUMNS, KNOWN, least_variance, spare_cells, spread_of

#: A model that ties within this share of wᵀCw also comes in, so that identical ones split their weight.
TIE = 1e-12


@helper
def most_useful(state: Cells, spec: Cells, mean: Cells, chosen: Cells, weight: Cells) -> int:
    """The model to bring in, or −1 at the minimum. The first is the one with the smallest errors."""
    models, known, products = int(spec[WIDTH]), column(state, spec, KNOWN), column(state, spec, COLUMNS)
    slope, loss, started = at(chosen, models), 0.0, False
    for i in range(models):
        slope[i] = 0.0
        for j in range(models):
            slope[i] += products[i * models + j] * weight[j]
        loss += weight[i] * slope[i]
        started |= chosen[i] > 0.0
    best, steepest = -1, -inf
    for k in range(models):
        if known[k] and not chosen[k] and not isnan(mean[k]):
            gain = (1.0 + TIE) * loss - slope[k] if started else 1.0
            if gain > 0.0 and gain / spread_of(products, models, k) > steepest:
                best, steepest = k, gain / spread_of(products, models, k)
    return best


@helper
def settle(state: Cells, spec: Cells, chosen: Cells, weight: Cells) -> None:
    """Move the weights to the minimum among the chosen models, dropping those that reach zero."""
    models = int(spec[WIDTH])
    target = at(chosen, models)
    while True:
        least_variance(state, spec, chosen, 1.0, target)
        step, blocked = 1.0, -1
        for k in range(models):
            if target[k] < 0.0 and weight[k] / (weight[k] - target[k]) <= step:
                step, blocked = weight[k] / (weight[k] - target[k]), k
        for k in range(models):
            weight[k] = max((1.0 - step) * weight[k] + step * target[k], 0.0)
        if blocked < 0:
            return
        chosen[blocked] = weight[blocked] = 0.0


@kernel
def combine_convex(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, chosen = int(spec[WIDTH]), spare_cells(spec)
    fill(chosen, models, 0.0)
    fill(weight, models, 0.0)
    for _ in range(3 * models):
        k = most_useful(state, spec, mean, chosen, weight)
        if k < 0:
            break
        chosen[k] = 1.0
        settle(state, spec, chosen, weight)
        if not chosen[k]:  # Only rounding made it look useful.
            break
    return weighted_mean(mean, weight, models)
