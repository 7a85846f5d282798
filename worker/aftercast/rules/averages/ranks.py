"""Averages that weigh a forecast by its rank. Forecasts that tie share their ranks' weight."""

from math import isnan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import PARAMS, WIDTH
from aftercast.rules.averages.mean import learn_nothing
from aftercast.rules.base import RuleNode, weighted_mean

TRIM, WINSORIZE = range(PARAMS, PARAMS + 2)


@helper
def weight_of_lowest(count: int, awake: int, cut: int, winsorize: float) -> int:
    """The total weight of the `count` lowest forecasts, when `cut` at each end are dropped or moved in."""
    if count <= cut:
        return 0
    if winsorize:
        return count if count < awake - cut else awake
    return min(count, awake - cut) - cut


@kernel
def combine(state: Cells, spec: Cells, mean: Cells, variance: Cells, weight: Cells) -> float:
    models, awake = int(spec[WIDTH]), 0
    for k in range(models):
        awake += not isnan(mean[k])
    cut = min(int(spec[TRIM] * awake), (awake - 1) // 2)
    for k in range(models):
        below = tied = 0
        for j in range(models):
            below += mean[j] < mean[k]
            tied += mean[j] == mean[k]
        through = weight_of_lowest(below + tied, awake, cut, spec[WINSORIZE])
        weight[k] = (through - weight_of_lowest(below, awake, cut, spec[WINSORIZE])) / max(tied, 1)
    return weighted_mean(mean, weight, models)


def by_rank(trim: float, *, winsorize: bool = False) -> RuleNode:
    """Drop the share `trim` at each end, or move it in to the nearest forecast that is left."""
    return RuleNode(learn_nothing, combine, (trim, winsorize))
