"""Ridge regression of the next change on recent changes and on those a season and a long season before.

    y − last = Σ b_i·x_i + e

The normal equations forget slowly, and weigh a row with a large error down (Huber 1964). They are never
solved outright: each step takes a few coefficients one Gauss-Seidel step further, which cannot diverge.
"""

from dataclasses import replace
from math import isnan, nan, sqrt

from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import history_at
from aftercast.compiled.spec import CAPACITY, PARAMS, SEASON
from aftercast.models.base import Node

# The regressors. "Then" is the same step of the last season, and "long ago" that of the last long season.
(
    CHANGE,  # the latest change, and the two before it
    CHANGE_2,
    CHANGE_3,
    RISE,  # the latest two changes, if they were upward
    RISE_2,
    THEN,  # the change then
    THEN_BEFORE,  # the one before it
    THEN_AFTER,  # the one after it
    THEN_LEVEL,  # the value that it started from, less the last
    LONG_AGO,
    LONG_AGO_BEFORE,
    LONG_AGO_LEVEL,
    MEAN,  # the mean change at this phase
    MEAN_BEFORE,
    MEAN_SCALED,  # that, times how far the series is above its usual level, as a share
    WIDTH,
) = range(16)

(
    COUNT,
    LAST,
    ORIGIN,  # that the phases' means are measured from
    FIRST_TICK,
    LAST_TICK,
    FOR_TICK,  # the step that the regressors are for
    LAST_MEAN,  # the mean of the last value's phase, before that value
    USUAL,  # absolute error
    WEIGHT,  # of all rows
    SQUARES,  # of the changes
    UNSEEN,  # the first and last tick of each of the latest spans that the history has, and it was not given
) = range(11)
SPANS = 3
REGRESSORS = UNSEEN + 2 * SPANS
COEFFICIENTS, CROSSES = REGRESSORS + WIDTH, REGRESSORS + 2 * WIDTH
#: The lower triangle of the regressors' sums of products. After it comes the mean of each phase.
PRODUCTS = CROSSES + WIDTH
PHASES = PRODUCTS + WIDTH * (WIDTH + 1) // 2
LONG_SEASON = PARAMS

#: The equations remember about MEMORY steps, the usual error USUAL_MEMORY, and a phase's mean SEASONS.
MEMORY, USUAL_MEMORY, SEASONS = 3000.0, 200.0, 20.0
#: A row whose error is over HUBER usual ones counts for less. The prior of no effect is worth RIDGE rows.
HUBER, RIDGE = 3.0, 4.0
#: A regressor from an earlier season is clipped at this many times its root mean square, or the changes'.
CLIP = 6.0
#: The coefficients that each step improves, and the values that the model needs before it wakes.
IMPROVED, ENOUGH = 5, 150.0


@helper
def known(state: Cells, spec: Cells, now: int, tick: int) -> float:
    """The value at a tick, or NaN if the model has not seen it or the history no longer has it."""
    for span in range(SPANS if tick <= state[UNSEEN + 1] else 0):
        if state[UNSEEN + 2 * span] <= tick <= state[UNSEEN + 2 * span + 1]:
            return nan
    return (
        history_at(state, spec, tick)
        if max(state[FIRST_TICK], now - spec[CAPACITY] + 1) <= tick <= now
        else nan
    )


@helper
def row_of(state: Cells, i: int) -> Cells:
    """A regressor's sums of products with those before it, and then with itself."""
    return at(state, PRODUCTS + (i * (i + 1) >> 1))


@helper
def put(state: Cells, i: int, x: float, otherwise: float) -> None:
    """Set a regressor from an earlier season, or use `otherwise` if that season has a gap."""
    x = otherwise if isnan(x) else x
    most = CLIP * CLIP * max(row_of(state, i)[i], state[SQUARES])
    if x * x * state[WEIGHT] > most:
        x *= sqrt(most / (x * x * state[WEIGHT]))
    state[REGRESSORS + i] = x


@helper
def put_level(state: Cells, i: int, x: float, otherwise: float) -> None:
    """`put`, but a level that a jump has left far behind counts as a gap."""
    most = CLIP * CLIP * max(row_of(state, i)[i], state[SQUARES], otherwise * otherwise * state[WEIGHT])
    put(state, i, nan if x * x * state[WEIGHT] > most else x, otherwise)


@helper
def look_back(state: Cells, spec: Cells, now: int) -> None:
    """Set the regressors that depend on the next step. Their changes span any gap since the last value."""
    season, long_season, last = int(spec[SEASON]), int(spec[LONG_SEASON]), whole(state[LAST_TICK], ANY)
    mean = state[PHASES + (now + 1) % season]
    change, usual = mean - state[LAST_MEAN] if mean else 0.0, state[ORIGIN] + state[LAST_MEAN]
    put(state, MEAN, change, 0.0)
    put(state, MEAN_SCALED, change * min(max(state[LAST] / usual - 1.0, -1.0), 1.0) if usual else 0.0, 0.0)
    start, then = known(state, spec, now, last - season), known(state, spec, now, now + 1 - season)
    put(state, THEN, then - start, change)
    put(state, THEN_AFTER, known(state, spec, now, now + 2 - season) - then, 0.0)
    put_level(state, THEN_LEVEL, start - state[LAST], usual - state[LAST])
    start = known(state, spec, now, last - long_season)
    put(state, LONG_AGO, known(state, spec, now, now + 1 - long_season) - start, change)
    put_level(state, LONG_AGO_LEVEL, start - state[LAST], usual - state[LAST])
    state[FOR_TICK] = now + 1


@helper
def predict(state: Cells) -> float:
    change = 0.0
    for i in range(WIDTH):
        change += state[COEFFICIENTS + i] * state[REGRESSORS + i]
    return change


@helper
def estimate(state: Cells, change: float) -> None:
    """Add one row to the normal equations, and improve the next few coefficients."""
    x, b, keep = at(state, REGRESSORS), at(state, COEFFICIENTS), 1.0 - 1.0 / MEMORY
    error, most = abs(change - predict(state)), HUBER * state[USUAL]
    weight = most / error if error > most > 0.0 else 1.0
    state[USUAL] += (error - state[USUAL]) / min(state[COUNT], USUAL_MEMORY)
    state[WEIGHT] = keep * state[WEIGHT] + weight
    state[SQUARES] = keep * state[SQUARES] + weight * change * change
    for i in range(WIDTH):
        row, weighted = row_of(state, i), weight * x[i]
        state[CROSSES + i] = keep * state[CROSSES + i] + weighted * change
        for j in range(i + 1):
            row[j] = keep * row[j] + weighted * x[j]
    for turn in range(IMPROVED):
        i = (whole(state[COUNT], ANY) % WIDTH * IMPROVED + turn) % WIDTH
        own, rest = row_of(state, i)[i], state[CROSSES + i]
        # The coefficient of the turn before comes last, so that the CPU can overlap the turns.
        for j in range(i + 1, WIDTH):
            rest -= row_of(state, j)[i] * b[j]
        for j in range(i):
            rest -= row_of(state, i)[j] * b[j]
        own += RIDGE * (own + state[SQUARES]) / state[WEIGHT]
        b[i] = rest / own if own > 0.0 else 0.0


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    x = at(state, REGRESSORS)
    if not isnan(y):
        if not state[COUNT]:
            state[LAST], state[ORIGIN], state[FIRST_TICK] = y, y, tick
        change = y - state[LAST]
        if state[FOR_TICK] == tick:
            estimate(state, change)
        x[CHANGE], x[CHANGE_2], x[CHANGE_3] = change, x[CHANGE], x[CHANGE_2]
        x[RISE], x[RISE_2] = max(change, 0.0), x[RISE]
        x[THEN_BEFORE], x[LONG_AGO_BEFORE], x[MEAN_BEFORE] = x[THEN], x[LONG_AGO], x[MEAN]
        mean = at(state, PHASES + tick % int(spec[SEASON]))
        seasons = whole(tick - state[FIRST_TICK], ANY) // int(spec[SEASON]) + 1.0
        before = mean[0] if mean[0] or seasons > 1.0 else y - state[ORIGIN]
        state[LAST_MEAN], mean[0] = before, before + (y - state[ORIGIN] - before) / min(seasons, SEASONS)
        state[COUNT], state[LAST], state[LAST_TICK] = state[COUNT] + 1.0, y, tick
    elif not isnan(history_at(state, spec, tick)):  # A holiday, which must not be expected again.
        if state[UNSEEN + 1] < tick - 1:
            for i in range(2 * SPANS - 1, 1, -1):
                state[UNSEEN + i] = state[UNSEEN + i - 2]
            state[UNSEEN] = tick
        state[UNSEEN + 1] = tick
    if state[COUNT]:
        look_back(state, spec, tick)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[COUNT] >= ENOUGH and state[FOR_TICK] == tick + 1:
        mean[0] = state[LAST] + predict(state)


def lag_regression(name: str, season: int, long_season: int) -> Node:
    """Must be a top node, since it reads the series' own history."""
    node = Node(name, update, forecast, PHASES + season, (long_season,), period=season, prior=1.5)
    return replace(node, levels=(LAST, ORIGIN), used_by=lambda tick: PHASES + tick + 2)
