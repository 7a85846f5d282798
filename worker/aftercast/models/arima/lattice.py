"""A long autoregression on a level smoother's errors, by an adaptive lattice (Burg 1967; Griffiths 1977).

Stage m holds the partial autocorrelation k at lag m + 1, and turns the forward and backward errors of
order m into those of order m + 1:

    k = 2·Σ f·b / Σ (f² + b²)        f′ = f − k·b        b′ = b − k·f

where b is from the step before. The next value is Σ k·b. Time and state are linear in the order, and
|k| < 1 always, so it is stable however long it is. Each k is shrunk toward zero, the more at longer lags.
"""

from math import isnan

from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import HORIZON, PARAMS, SCRATCH, SIZE
from aftercast.models.base import Node

COUNT, LEVEL, MEAN, NEXT, STAGES = range(5)
BACKWARD, CROSS, ENERGY, STAGE_CELLS = range(4)
ORDER, ALPHA, DRIFT = range(PARAMS, PARAMS + 3)

#: The stages' sums remember about MEMORY steps, and the mean error about DRIFT_MEMORY.
MEMORY, DRIFT_MEMORY = 1000.0, 100.0
#: After n errors, stage m's k is multiplied by n / (n + SHRINK + m·SHRINK_PER_LAG).
SHRINK, SHRINK_PER_LAG = 2.0, 2.5


@helper
def advance(state: Cells, spec: Cells, u: float, learning: float) -> None:
    """Take the level's error `u` through the lattice. With `learning` 0 it leaves each k as it is."""
    errors = state[COUNT] - 1.0
    state[LEVEL] += max(spec[ALPHA], 1.0 / state[COUNT]) * u
    state[MEAN] += learning * (u - state[MEAN]) / min(max(errors, 1.0), DRIFT_MEMORY)
    forward = backward = u - spec[DRIFT] * state[MEAN]
    keep, predicted = 1.0 - learning / MEMORY, 0.0
    for m in range(whole(errors, spec[ORDER])):
        stage, seen = at(state, STAGES + STAGE_CELLS * m), min(errors - 1.0 - m, MEMORY)
        before, stage[BACKWARD] = stage[BACKWARD], backward
        trusted = seen + SHRINK + SHRINK_PER_LAG * m
        # The next stage's errors use k from before this update, so the stages' divisions can overlap.
        k = stage[CROSS] * seen / (stage[ENERGY] * trusted + 1e-300)
        if seen:
            stage[CROSS] = keep * stage[CROSS] + learning * 2.0 * forward * before
            stage[ENERGY] = keep * stage[ENERGY] + learning * (forward * forward + before * before)
        predicted += stage[CROSS] * seen / (stage[ENERGY] * trusted + 1e-300) * backward
        forward, backward = forward - k * before, before - k * forward
    state[NEXT] = spec[DRIFT] * state[MEAN] + predicted


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not isnan(y):
        state[COUNT] += 1.0
    if state[COUNT] > 1.0:
        advance(state, spec, state[NEXT] if isnan(y) else y - state[LEVEL], 0.0 if isnan(y) else 1.0)
    elif not isnan(y):
        state[LEVEL] = y


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if not state[COUNT]:
        return
    mean[0] = state[LEVEL] + state[NEXT]
    if spec[HORIZON] > 1.0:
        ahead = cells_at(spec[SCRATCH])
        for i in range(int(spec[SIZE])):
            ahead[i] = state[i]
        for h in range(1, int(spec[HORIZON])):
            advance(ahead, spec, ahead[NEXT], 0.0)
            mean[h] = ahead[LEVEL] + ahead[NEXT]


def lattice(name: str, order: int, alpha: float, *, drift: bool = False) -> Node:
    """With `alpha` 1 it works on the changes, and with a small one on the deviations from the mean."""
    size = STAGES + STAGE_CELLS * order
    return Node(name, update, forecast, size, (order, alpha, drift), scratch=size, levels=(LEVEL,))
