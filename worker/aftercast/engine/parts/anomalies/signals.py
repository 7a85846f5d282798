"""Measure the signals that `cells.py` lists, and keep the running means that they need."""

from math import inf, sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    ALIKE,
    BEFORE_THAT,
    CYCLE,
    DOWN,
    DRIFT,
    GRAIN,
    HIGH,
    JUMP,
    LAST_ZERO,
    LEVEL,
    LOW,
    MEAN_LEVEL,
    NEAR,
    NOISY,
    NOW,
    PATTERN,
    PREVIOUS,
    QUIET,
    RECENT_ERROR,
    REPEATS,
    RESOLUTION,
    SCALE,
    SETTLED,
    SIGNALS,
    SIZES,
    STUCK,
    THRESHOLDS,
    UP,
    USUAL_ERROR,
    VALUE,
)
from aftercast.engine.parts.anomalies.seasons import ORDINARY, earlier
from aftercast.engine.parts.anomalies.thresholds import (
    MEMORY,
    WARM_UP,
    chance_margin,
    learn_bursts,
    least_of,
    threshold,
)

#: The observations that the recent error is a mean of, and the mean level unless a cycle has more.
RECENT_MEMORY, LEVEL_MEMORY = 7.0, 300.0
#: A share that is next to nothing, such as an outage leaves of what was expected.
NOTHING = 0.05
#: A threshold allows for this many times the resolution, since what is expected can lie between two values.
GRAINS = 1.25


@helper
def is_nothing(y: float, expected: float) -> bool:
    return abs(y) < NOTHING * expected


@helper
def noise_scale(state: Cells, expected: float) -> float:
    """As with counts, noise is taken to grow with the root of the level, where that is well above zero."""
    level = state[MEAN_LEVEL]
    well_above_zero = expected > 0.0 and level > ORDINARY * max(state[USUAL_ERROR], 0.0)
    return min(max(sqrt(expected / level), 0.5), 2.0) if well_above_zero else 1.0


@helper
def grain_of(state: Cells) -> float:
    """What a threshold allows for the least change that the values can show.

    A series that has never changed is judged by its digits: the last may turn over, unless that is much of
    the value. Zeros are taken for counts, of which a first 1 is no surprise.
    """
    size = abs(state[MEAN_LEVEL])
    resolution = state[RESOLUTION] or (0.0 if size else 1.0)
    if not resolution:
        least, unit = 0.5 * NOTHING * size, 1.0
        while unit > least and abs(size / unit - (size / unit + 0.5) // 1.0) > 1e-6:
            unit *= 0.1
        resolution = max(min(unit, 0.25 * size), least)
    return GRAINS * resolution + 1e-9 * size + 1e-200


@helper
def put(work: Cells, signal: int, size: float) -> None:
    work[SIZES + signal + UP], work[SIZES + signal + DOWN] = max(size, 0.0), max(-size, 0.0)


@helper
def measure(state: Cells, work: Cells, y: float) -> None:
    """Write each signal's size."""
    previous, usual, recent = state[PREVIOUS], state[USUAL_ERROR], state[RECENT_ERROR]
    median = max(min(y, previous), min(max(y, previous), state[BEFORE_THAT]))
    put(work, JUMP, (max(y - work[HIGH], 0.0) + min(y - work[LOW], 0.0)) / work[SCALE])
    put(work, VALUE, y - state[MEAN_LEVEL])
    put(work, LEVEL, median - state[MEAN_LEVEL])
    put(work, PATTERN, earlier(state, int(work[ALIKE]))[DRIFT] / work[SCALE] if work[ALIKE] else 0.0)
    work[SIZES + NOISY] = recent
    work[SIZES + QUIET] = usual * (usual / (recent + NOTHING * usual + work[GRAIN]))
    work[SIZES + STUCK] = state[REPEATS] + 1.0 if y == previous else 0.0


@helper
def set_thresholds(state: Cells, work: Cells, y: float, special: bool) -> None:
    """Of both sides of a jump, which make the band, and on an ordinary day of each signal with a size."""
    chance = chance_margin(state)
    for signal in range(SIGNALS):
        judged = signal < VALUE or (work[SIZES + signal] > 0.0 and not special)
        work[THRESHOLDS + signal] = threshold(state, work, signal, chance) if judged else inf
    # Losing everything is unusual whatever the past peaks, unless that is noise, or has lately been usual.
    fall, since_zero = (1.0 - NOTHING) * work[LOW] / work[SCALE], work[NOW] - state[LAST_ZERO]
    is_rare = state[AGE] > WARM_UP and (not state[LAST_ZERO] or since_zero > max(work[CYCLE], WARM_UP))
    if is_rare and not y < 0.0 and fall > least_of(state, JUMP):
        work[THRESHOLDS + JUMP + DOWN] = min(work[THRESHOLDS + JUMP + DOWN], fall)


@helper
def learn_error(state: Cells, work: Cells, y: float, usual_too: bool) -> float:
    """Take the value's error into the recent one. Returns the largest error that is ordinary."""
    usual, recent, age = state[USUAL_ERROR], state[RECENT_ERROR], state[AGE]
    most = ORDINARY * max(usual, recent) + work[GRAIN] if age > RECENT_MEMORY else inf
    # The last value is the better guess for a series that wanders.
    error = min(abs(y - work[NEAR]), abs(y - state[PREVIOUS])) / work[SCALE]
    if not (y or error) and work[ALIKE] and is_nothing(max(work[NEAR], usual), state[MEAN_LEVEL]):
        return most * work[SCALE]  # The zeros of closing hours say nothing of the noise in opening hours.
    state[RECENT_ERROR] += (min(error, most) - recent) / min(age, RECENT_MEMORY)
    if usual_too:
        learn_bursts(state, error)
        # With twice a mean's gain, the first errors, made without a season to go by, are soon forgotten.
        state[USUAL_ERROR] += (min(error, most) - usual) * 2.0 / min(age + 1.0, MEMORY)
    return most * work[SCALE]


@helper
def learn_level(state: Cells, work: Cells, y: float) -> None:
    state[SETTLED] += 1.0
    state[MEAN_LEVEL] += (y - state[MEAN_LEVEL]) / min(state[SETTLED], max(LEVEL_MEMORY, work[CYCLE]))
    change = abs(y - state[PREVIOUS])
    if change and not 0.0 < state[RESOLUTION] < change:
        state[RESOLUTION] = change
    if y <= 2.0 * NOTHING * max(work[NEAR], state[MEAN_LEVEL]):
        state[LAST_ZERO] = work[NOW]
