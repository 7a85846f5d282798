"""How large each signal must be to count as unusual, and how that is learned.

    threshold = youth · (max(margin · past peaks, least · mean size) + resolution)

The mean rules where noise has light tails, and the peaks where it has heavy ones.
"""

from math import inf

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.parts.anomalies import peaks
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    DOWN,
    DRIFT,
    EXCESS_PRODUCT,
    EXCESS_SQUARE,
    JUMP,
    LEVEL,
    MEANS,
    NOISY,
    PATTERN,
    PATTERN_AGE,
    PEAK_CELLS,
    PEAKS,
    RESOLUTION,
    SIGNALS,
    SIZES,
    STUCK,
    USUAL_LEVEL,
    VALUE,
)

# By `kind_of`: JUMP, VALUE, LEVEL, PATTERN, DRIFT, NOISY, QUIET, STUCK.
MARGIN = (1.5, 1.2, 1.1, 1.2, 1.2, 1.2, 2.0, 4.0)
LEAST = (8.0, 4.5, 3.5, 8.0, 8.0, 2.6, 5.0, 0.0)
OF_RESOLUTION = (1.0, 1.0, 1.0, 0.5, 0.2, 0.2, 0.2, 0.0)
#: Any series may repeat a value this many times.
FEW_REPEATS = 4.0
#: Where large jumps do not come in bursts, a new record is only chance, and margins are wider by this.
CHANCE = 0.5
#: The correlation of successive jumps up to which they are independent, and from which they come in bursts.
INDEPENDENT, BURSTY = 0.14, 0.21
#: A heavy tail starts at this many mean sizes. If noise has one on both sides, it is allowed for twice.
HEAVY = 4.0

#: A signal is not judged before this many observations.
WARM_UP = 50.0
#: After n, its threshold is 1 + (young / n)³ times as high, and at most YOUNGEST times.
YOUNG, YOUNG_SEASONS, YOUNGEST = 200.0, 1.5, 3.0
#: The series' usual range is known after this many seasons.
RANGE_SEASONS = 1.25
#: In observations, and at least in seasons: how long means last, peaks take to fade, and one-offs to sink.
MEMORY, MEMORY_SEASONS = 2000.0, 2.0
FADING, FADING_SEASONS = 20_000.0, 100.0
SINKING, SINKING_SEASONS = 100.0, 3.5
#: Peaks are reviewed once in this many observations. One that has not passed waits at most so many reviews.
REVIEW, PATIENCE = 32.0, 8.0
#: An anomaly counts as a peak of at most this many thresholds, so that it does not hide the next.
CAP = 3.0


@helper
def kind_of(signal: int) -> int:
    """Both sides of a signal are one kind."""
    return signal // 2 if signal < NOISY else signal - NOISY // 2


@helper
def age_of(state: Cells, signal: int) -> float:
    return state[PATTERN_AGE] if PATTERN <= signal <= DRIFT + DOWN else state[AGE]


@helper
def is_ready(state: Cells, signal: int, season: float) -> bool:
    ranged = VALUE <= signal <= LEVEL + DOWN
    return age_of(state, signal) >= (max(WARM_UP, RANGE_SEASONS * season) if ranged else WARM_UP)


@helper
def chance_margin(state: Cells) -> float:
    correlation = state[EXCESS_PRODUCT] / state[EXCESS_SQUARE] if state[EXCESS_SQUARE] > 0.0 else 0.0
    return CHANCE * min(max((BURSTY - correlation) / (BURSTY - INDEPENDENT), 0.0), 1.0)


@helper
def threshold(state: Cells, signal: int, season: float, chance: float) -> float:
    """`chance` is the `chance_margin`."""
    kind, own = kind_of(signal), at(state, PEAKS + signal * PEAK_CELLS)
    mean, margin = state[MEANS + kind], MARGIN[kind] + (chance if signal < DRIFT else 0.0)
    beaten = margin * peaks.height(own)
    if JUMP <= signal <= VALUE + DOWN:
        opposite = state[PEAKS + (signal ^ 1) * PEAK_CELLS + peaks.SECOND]
        beaten += max(min(own[peaks.SECOND], opposite) - HEAVY * mean, 0.0)
    # Zeros are taken for counts, of which a first 1 is no surprise.
    resolution = state[RESOLUTION] if state[RESOLUTION] or state[USUAL_LEVEL] else 1.0
    slack = OF_RESOLUTION[kind] * resolution + 1e-9 * abs(state[USUAL_LEVEL]) + 1e-200
    if signal == STUCK:
        slack = FEW_REPEATS if state[RESOLUTION] else inf
    young = max(YOUNG, YOUNG_SEASONS * season) / max(age_of(state, signal), 1.0)
    return (max(beaten, LEAST[kind] * mean) + slack) * min(1.0 + young * young * young, YOUNGEST)


@helper
def learn_size(state: Cells, signal: int, size: float, season: float, usual: bool) -> None:
    """Take a signal's size into its rising peak, and if it is `usual` into its mean."""
    age, mean = age_of(state, signal), at(state, MEANS + kind_of(signal))
    if usual and age >= 1.0:
        mean[0] += (size - mean[0]) / min(age, max(MEMORY, MEMORY_SEASONS * season))
    rising = at(state, PEAKS + signal * PEAK_CELLS + peaks.RISING)
    rising[0] = max(rising[0], size)


@helper
def forget_rising(state: Cells) -> None:
    for signal in range(SIGNALS):
        state[PEAKS + signal * PEAK_CELLS + peaks.RISING] = 0.0


@helper
def review(state: Cells, work: Cells, season: float, waiting: bool) -> None:
    """Now and then, wear the peaks down, and enter those that have passed unless `waiting`."""
    period = REVIEW if state[AGE] > 8.0 * REVIEW else REVIEW / 8.0
    if state[AGE] % period:
        return
    fading = period / max(FADING, FADING_SEASONS * season)
    sinking = period / (max(SINKING, SINKING_SEASONS * season) if season > 1.0 else 10.0 * SINKING)
    for signal in range(SIGNALS):
        own, age = at(state, PEAKS + signal * PEAK_CELLS), max(age_of(state, signal), 0.0)
        peaks.wear_down(own, fading, sinking)
        overdue = not state[AGE] / period % min(1.0 + age // (8.0 * REVIEW), PATIENCE)
        if not waiting and (overdue or work[SIZES + signal] <= 0.5 * own[peaks.RISING]):
            capped = is_ready(state, signal, season) and own[peaks.SECOND] > 0.0
            most = CAP * max(threshold(state, signal, season, chance_margin(state)), own[peaks.FIRST])
            peaks.enter(own, most if capped else inf)
