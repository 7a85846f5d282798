"""Judge one value against its band, and then learn from it unless it belongs to an episode."""

from math import inf, isnan, sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    ALIKE,
    BAR,
    BEFORE_THAT,
    CYCLE,
    DOWN,
    GRAIN,
    HIGH,
    JUMP,
    LOW,
    NEAR,
    NOISY,
    NOW,
    OWED,
    OWED_BY,
    OWED_VALUE,
    PATTERN,
    PREVIOUS,
    QUIET,
    RECENT_ERROR,
    REPEATS,
    SCALE,
    SIDE,
    SIGNALS,
    SIZES,
    SLACK,
    SMALLEST,
    STUCK,
    THRESHOLDS,
    UP,
    USUAL,
    USUAL_ERROR,
    VALUE,
)
from aftercast.engine.parts.anomalies.holding import (
    CALM_SHARE,
    begin,
    go_on,
    holds,
    holds_level,
    let_go,
    reach_of,
)
from aftercast.engine.parts.anomalies.routine import (
    has_precedent,
    is_back_for_good,
    is_job_missed,
    is_routine_jump,
    is_untried,
    job_tolerance,
    untried_day,
    was_still,
)
from aftercast.engine.parts.anomalies.seasons import expect, follow, retreat, season_of, start_from
from aftercast.engine.parts.anomalies.signals import (
    grain_of,
    learn_error,
    learn_level,
    measure,
    noise_scale,
    set_thresholds,
)
from aftercast.engine.parts.anomalies.thresholds import learn_means, learn_peaks, least_of
from aftercast.engine.state.header import NEGATIVE

#: On a holiday or another special day the band is this many times as wide, and after a gap at most.
WIDEST = 2.0
#: A series without noise can pass its threshold by any number of times.
HIGHEST_RATIO = 1e6


@helper
def place_band(block: Cells, state: Cells, work: Cells, steps: int, forecast: float) -> None:
    """It reaches to the last value, so that only what is sudden leaves it, or to a special day's forecast."""
    floor, special = -inf if block[NEGATIVE] else 0.0, not isnan(forecast)
    near = max(work[NEAR], floor)
    other = forecast if special else near if holds(state) else state[PREVIOUS]
    work[NEAR], work[USUAL] = forecast if special else near, max(work[USUAL], floor)
    work[LOW], work[HIGH], work[GRAIN] = min(near, other), max(near, other), grain_of(state)
    work[SCALE] = noise_scale(state, work[NEAR]) * (WIDEST if special else min(sqrt(max(steps, 1)), WIDEST))


@helper
def ratio_of(block: Cells, layout: Cells, state: Cells, work: Cells, y: float, signal: int) -> float:
    """How many times its threshold a signal is. 0 unless this very value bears it out."""
    size, side = work[SIZES + signal], signal % 2
    ratio = size / work[THRESHOLDS + signal]
    if signal >= NOISY:
        matters = max(state[USUAL_ERROR], state[RECENT_ERROR]) >= work[SMALLEST]
        is_still = signal != NOISY and ratio > work[BAR] and was_still(block, layout, state, work)
        return ratio if matters and not (work[SIDE] or is_still) else 0.0
    departure = (y - work[NEAR if signal < VALUE else USUAL]) * (1.0 if side == UP else -1.0)
    least = CALM_SHARE * size if signal >= PATTERN else least_of(state, JUMP) if signal >= VALUE else 0.0
    if departure <= max(work[SMALLEST], least * work[SCALE]):
        return 0.0
    if signal < VALUE or ratio <= work[BAR]:
        return ratio
    if signal >= PATTERN:
        return ratio if size * work[SCALE] > job_tolerance(block, layout, state, work) else 0.0
    is_new = work[SIZES + VALUE + side] > 0.0 and not has_precedent(block, layout, state, work, y, False)
    return ratio if is_new else 0.0


@helper
def strongest(
    block: Cells, layout: Cells, state: Cells, work: Cells, y: float, first: int
) -> tuple[float, int]:
    """From the `first` signal on, the largest ratio and its signal. A jump that passes is named first."""
    best, found = 0.0, JUMP
    for signal in range(SIGNALS - 1, first - 1, -1):
        ratio = ratio_of(block, layout, state, work, y, signal) if work[SIZES + signal] else 0.0
        found = signal if ratio > best or (signal < VALUE and ratio > work[BAR]) else found
        best = max(best, ratio)
    return best, found


@helper
def begin_with(state: Cells, work: Cells, y: float, signal: int) -> None:
    """What was expected before a slow departure is expected again."""
    if VALUE <= signal < NOISY and not holds(state):
        retreat(state, work)
    if VALUE <= signal < NOISY:
        work[NEAR] = work[USUAL]
    size = work[SIZES + signal] * (work[SCALE] if signal < NOISY else 1.0)
    begin(state, work, signal, size if signal >= PATTERN else abs(y - work[NEAR]), work[NOW])
    work[LOW] = work[HIGH] = work[NEAR]


@helper
def begin_with_missed_job(state: Cells, work: Cells, y: float) -> int:
    """Returns its signal. It also counts as a jump's peak, in case such jobs are often missed."""
    work[NEAR] = work[LOW] = work[HIGH] = state[OWED_VALUE]
    size, side = abs(y - work[NEAR]), UP if y > work[NEAR] else DOWN
    work[SIZES + JUMP + side] = size / work[SCALE]
    begin(state, work, PATTERN + side, size, work[NOW] - 2.0 * work[SLACK])
    return PATTERN + side


@helper
def learn_from(state: Cells, work: Cells, y: float, special: bool) -> None:
    if holds_level(state) or special:
        work[SIZES + NOISY] = work[SIZES + QUIET] = work[SIZES + STUCK] = 0.0
    elif holds(state):
        learn_error(state, work, y, False)
    else:
        reach = max(work[THRESHOLDS + JUMP + UP], work[THRESHOLDS + JUMP + DOWN]) * work[SCALE]
        follow(state, work, y, reach, learn_error(state, work, y, True))
        learn_means(state, work)
        learn_level(state, work, y)
    if not special:
        learn_peaks(state, work)
    state[REPEATS] = state[REPEATS] + 1.0 if y == state[PREVIOUS] else 0.0
    state[BEFORE_THAT], state[PREVIOUS] = state[PREVIOUS], y


@helper
def judge(
    block: Cells,
    layout: Cells,
    state: Cells,
    work: Cells,
    y: float,
    steps: int,
    forecast: float,
    worse: float,
) -> tuple[float, int, bool]:
    """Returns the strongest signal's ratio, that signal, and whether it begins an episode.

    `y` is NaN if it is ignored. `forecast` is NaN unless the day is special. During an episode, only a ratio
    above `worse` begins another. `work` has the tick and the profile's wishes, and is left with the band.
    """
    # 1. Draw the band.
    special, ignored = not isnan(forecast), isnan(y)
    if not (state[AGE] >= 1.0 or ignored):
        start_from(block, layout, state, work, y)
        state[AGE], state[PREVIOUS], state[BEFORE_THAT] = 0.0, y, y
    state[AGE] += not ignored
    expect(block, layout, state, work)
    place_band(block, state, work, steps, forecast)
    measure(state, work, work[NEAR] if ignored else y)
    set_thresholds(state, work, y, special)

    # 2. A late job is waited for only while its values are seen. A nightly one may rest on a first weekend.
    day = untried_day(block, layout, work)
    waits = not (ignored or special or holds(state) or (day and season_of(layout) == work[CYCLE]))
    if steps > 1 or not waits:
        state[OWED_BY] = 0.0
    if ignored:
        if holds(state):
            let_go(state, work, False)
        return 0.0, JUMP, False

    # 3. Excuse what is routine, and find the strongest signal of the rest.
    jump, untried = JUMP + (UP if y > work[NEAR] else DOWN), is_untried(day, state, work, y)
    far = work[SIZES + jump] > min(least_of(state, jump), work[BAR] * work[THRESHOLDS + jump])
    routine = far and (untried or is_routine_jump(block, layout, state, work, y))
    ratio, signal = strongest(
        block, layout, state, work, y, SIGNALS if untried else VALUE if routine else JUMP
    )
    if routine and work[ALIKE]:  # Then it says nothing of the noise either.
        work[SIZES + jump] = 0.0
    if untried:
        work[SIZES + PATTERN + UP] = work[SIZES + PATTERN + DOWN] = 0.0

    # 4. Begin, continue or end an episode.
    width = reach_of(state, work, UP) + reach_of(state, work, DOWN)
    begins = ratio > work[BAR] and (
        not holds(state) or (signal < NOISY and min(ratio, HIGHEST_RATIO) > worse)
    )
    if begins and signal < VALUE and not holds(state) and is_back_for_good(state, work, y):
        start_from(block, layout, state, work, y)
        begins, routine, ratio = False, True, 0.0
    elif begins:
        begin_with(state, work, y, signal)
    elif waits and is_job_missed(block, layout, state, work, y, width):
        signal = begin_with_missed_job(state, work, y)
        begins, ratio = True, work[BAR] * 2.0 * abs(state[OWED]) / width
    elif holds(state):
        go_on(block, layout, state, work, y, routine)
    if routine and not holds(state):
        work[LOW], work[HIGH] = min(work[LOW], y), max(work[HIGH], y)

    # 5. Learn.
    learn_from(state, work, y, special)
    return min(ratio, HIGHEST_RATIO), signal, begins
