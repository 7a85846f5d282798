"""Measure the signals that `cells.py` lists, and keep the running means that they need."""

from math import inf, isnan, nan, sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import history_at
from aftercast.compiled.spec import CAPACITY, SEASON, fill
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    ALIKE,
    ALIKE_LATELY,
    BEFORE_THAT,
    DOWN,
    DRIFT,
    DRIFTS,
    EXCESS,
    EXCESS_PRODUCT,
    EXCESS_SQUARE,
    FORECAST,
    JUMP,
    LEVEL,
    NOISY,
    PATTERN,
    PATTERN_AGE,
    PREVIOUS,
    QUIET,
    RECENT_ERROR,
    RECENT_LEVEL,
    REPEATS,
    RESOLUTION,
    SCALE,
    SEASONS,
    SIGNALS,
    SIZES,
    STUCK,
    UP,
    USUAL_ERROR,
    USUAL_LEVEL,
    VALUE,
)
from aftercast.engine.state.header import TICK

#: The observations that each mean is taken over. The usual level has at least a season.
RECENT_LEVEL_MEMORY, USUAL_LEVEL_MEMORY = 4.0, 300.0
RECENT_ERROR_MEMORY, USUAL_ERROR_MEMORY = 12.0, 600.0
DRIFT_MEMORY, EXCESS_MEMORY = 24.0, 3000.0
#: In those means, an error counts for at most this many usual or recent ones.
CLIP = 4.0
#: A mean distance of this many usual errors is soon forgotten once the values are back.
OVER_ERRORS = 2.0
#: A jump's excess is its part between these numbers of usual errors. The first few observations have none.
ORDINARY, LARGEST, SETTLING = 2.0, 10.0, 30.0


@helper
def noise_scale(state: Cells) -> float:
    """As with counts, noise is taken to grow with the root of the level, where that is well above zero."""
    usual, recent = state[USUAL_LEVEL], state[RECENT_LEVEL]
    well_above_zero = recent > 0.0 and usual > 2.0 * max(state[USUAL_ERROR], 0.0)
    return sqrt(min(max(recent / usual, 0.25), 4.0)) if well_above_zero else 1.0


@helper
def put(work: Cells, signal: int, size: float) -> None:
    work[SIZES + signal + (UP if size > 0.0 else DOWN)] = abs(size)


@helper
def compare_seasons(
    block: Cells, bank: Cells, state: Cells, work: Cells, median: float, learns: bool
) -> None:
    """Measure PATTERN and DRIFT. Without a season, DRIFT goes by the usual level."""
    season, capacity = int(bank[SEASON]), int(bank[CAPACITY])
    nearest = least_drift = inf
    for back in range(1, min(SEASONS, (capacity - 1) // season) + 1 if season > 1 else 2):
        tick, drift = int(block[TICK]) - back * season, at(state, DRIFTS + back - 1)
        then = history_at(block, bank, tick) if tick > 0 else nan
        if season == 1:
            then = state[USUAL_LEVEL]
        elif tick <= 0:
            drift[0] = 0.0
        distance = (median - then) / work[SCALE]
        if season > 1 and abs(distance) < abs(nearest):
            nearest, work[ALIKE] = distance, then
        if learns and not isnan(distance):
            over = abs(drift[0]) > max(CLIP * abs(distance), state[USUAL_ERROR] * OVER_ERRORS)
            memory = RECENT_LEVEL_MEMORY if over else DRIFT_MEMORY
            # Zero marks a season that has not been compared yet.
            drift[0] = (drift[0] + (distance - drift[0]) / memory if drift[0] else distance) or 1e-300
        if drift[0] and abs(drift[0]) < abs(least_drift):
            least_drift, work[ALIKE_LATELY] = drift[0], median - drift[0] if isnan(then) else then
    if abs(nearest) < inf:
        put(work, PATTERN, nearest)
    if abs(least_drift) < inf:
        put(work, DRIFT, least_drift)
        state[PATTERN_AGE] += learns


@helper
def track_errors(state: Cells, error: float, jump: float) -> None:
    usual, age = state[USUAL_ERROR], state[AGE]
    if usual > 0.0:
        error = min(error, CLIP * max(usual, state[RECENT_ERROR]))
    state[RECENT_ERROR] += (error - state[RECENT_ERROR]) / min(age, RECENT_ERROR_MEMORY)
    state[USUAL_ERROR] += (error - usual) / min(age, USUAL_ERROR_MEMORY)
    excess = max(min(jump, LARGEST * usual) - ORDINARY * usual, 0.0) if age > SETTLING else 0.0
    gain = 1.0 / min(age, EXCESS_MEMORY)
    state[EXCESS_SQUARE] += gain * (excess * excess - state[EXCESS_SQUARE])
    state[EXCESS_PRODUCT] += gain * (excess * state[EXCESS] - state[EXCESS_PRODUCT])
    state[EXCESS] = excess


@helper
def measure(block: Cells, bank: Cells, state: Cells, work: Cells, y: float, learns: bool) -> None:
    """Write each signal's size to `work`, which has the FORECAST and the SCALE."""
    fill(at(work, SIZES), SIGNALS, 0.0)
    error, away, previous = y - work[FORECAST], y - state[RECENT_LEVEL], state[PREVIOUS]
    # A forecast that has followed a spike makes the return look like a jump. The recent level does not.
    jump = (max(min(error, away), 0.0) + min(max(error, away), 0.0)) / work[SCALE]
    median = max(min(y, previous), min(max(y, previous), state[BEFORE_THAT]))
    put(work, JUMP, jump)
    put(work, VALUE, y - state[USUAL_LEVEL])
    put(work, LEVEL, median - state[USUAL_LEVEL])
    compare_seasons(block, bank, state, work, median, learns)
    if learns:
        track_errors(state, min(abs(y - previous), abs(error)) / work[SCALE], abs(jump))
    usual, recent = state[USUAL_ERROR], state[RECENT_ERROR]
    state[REPEATS] = state[REPEATS] + 1.0 if y == previous else 0.0
    work[SIZES + NOISY], work[SIZES + STUCK] = recent, state[REPEATS]
    if usual > 0.0:
        work[SIZES + QUIET] = usual * (usual / (recent + 0.05 * usual + 0.2 * state[RESOLUTION]))


@helper
def track_levels(state: Cells, y: float, season: float, usual: bool) -> None:
    count = state[AGE] + 1.0
    if usual:
        state[USUAL_LEVEL] += (y - state[USUAL_LEVEL]) / min(count, max(USUAL_LEVEL_MEMORY, season))
    state[RECENT_LEVEL] += (y - state[RECENT_LEVEL]) / min(count, RECENT_LEVEL_MEMORY)
    state[BEFORE_THAT], state[PREVIOUS] = state[PREVIOUS], y
