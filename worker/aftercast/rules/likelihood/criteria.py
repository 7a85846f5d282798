"""Information criteria, halved: −log L + penalty, for a model of order k = p + q fitted to n values.

    aic  k        bic  k·ln(n)/2        hq  k·ln ln n        aicc  k + m(m + 1)/(n − m − 1)

The last is the correction of Hurvich & Tsai (1989), in which m counts every estimated parameter.
"""

from math import isnan, log

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import PARAMS, block_of
from aftercast.models.base import ESTIMATED, LOG_LIKELIHOOD, ORDER, SAMPLE
from aftercast.rules.base import Member

CRITERION, STATES = range(PARAMS, PARAMS + 2)
AIC, AICC, BIC, HQ = range(4)

#: Stands in for the criterion of a model that has too few values for one.
WORST = 1e300


@helper
def half_criterion(state: Cells, spec: Cells, model: int) -> float:
    fit = at(block_of(state, spec), spec[STATES + model])
    penalty, m, n = fit[ORDER], fit[ESTIMATED], fit[SAMPLE]
    if n < 1.0 or isnan(fit[LOG_LIKELIHOOD]) or (spec[CRITERION] == AICC and n <= m + 1.0):
        return WORST
    if spec[CRITERION] == AICC:
        penalty += m * (m + 1.0) / (n - m - 1.0)
    elif spec[CRITERION] == BIC:
        penalty *= 0.5 * log(n)
    elif spec[CRITERION] == HQ:
        penalty *= log(log(max(n, 3.0)))
    return max(-WORST, min(penalty - fit[LOG_LIKELIHOOD], WORST))


def criterion_params(criterion: str, bank: tuple[Member, ...]) -> tuple[float, ...]:
    code = {"aic": AIC, "aicc": AICC, "bic": BIC, "hq": HQ}[criterion]
    return (code, *(member.state for member in bank))
