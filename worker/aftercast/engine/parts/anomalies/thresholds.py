"""How large each signal must be to count as unusual, and how that is learned.

    least     = LEAST · the signal's mean size
    threshold = youth · (max(least, base + margin · height) + grain),   base = BASE · least

`least` rules where noise has light tails. Where it has heavy ones, the height does: that of the signal's two
highest peaks above the base. A peak is ranked only once it has passed, so a departure that builds up is
judged by what came before it.
"""

from math import inf

from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    CALM,
    CYCLE,
    DOWN,
    EXCESS,
    EXCESS_PRODUCT,
    EXCESS_SQUARE,
    FIRST,
    GRAIN,
    HELD_FOR,
    HELD_STEPS,
    LEVEL,
    MEANS,
    NOISY,
    PATTERN,
    PEAK_CELLS,
    PEAKS,
    QUIET,
    RECENT_EPISODES,
    RESOLUTION,
    RISING,
    SECOND,
    SETTLED,
    SIGNALS,
    SIZES,
    STUCK,
    THIRD,
    USUAL_ERROR,
    VALUE,
)
from aftercast.engine.parts.anomalies.seasons import ORDINARY

# By `kind_of`: JUMP, VALUE, LEVEL, PATTERN, NOISY, QUIET, STUCK.
LEAST = (5.2, 4.5, 3.4, 7.0, 3.8, 9.0, 10.0)
MARGIN = (2.0, 1.1, 1.2, 1.3, 1.5, 2.0, 4.0)
BASE = 0.5
#: A peak counts for at most this many times the next lower, so that a fault or two do not hide the next.
ONE_OFF = 1.4
#: Where large errors do not come in bursts, a new record is only chance, and margins are wider by about this.
CHANCE = 1.4
#: The correlation of successive large errors from which they count as coming in bursts.
BURSTY = 0.25
#: Once there are well over this many episodes within MEMORY, they are the way that the series is.
COMMON = 2.0
#: A signal is not judged before WARM_UP observations. After n, youth is 1 + (YOUNG / n)³.
WARM_UP, YOUNG = 50.0, 130.0
#: The observations that a mean lasts for. A peak lasts for FADING of them, and for at least so many seasons.
MEMORY, FADING, FADING_SEASONS = 1500.0, 10_000.0, 60.0


@helper
def kind_of(signal: int) -> int:
    """Both sides of a signal are one kind."""
    return signal // 2 if signal < NOISY else signal - NOISY // 2


@helper
def peaks_of(state: Cells, signal: int) -> Cells:
    return at(state, PEAKS + signal * PEAK_CELLS)


@helper
def age_of(state: Cells, work: Cells, signal: int) -> float:
    """Only a jump can be judged before a whole cycle has been seen."""
    return state[AGE] if signal < VALUE else state[SETTLED] - work[CYCLE]


@helper
def least_of(state: Cells, signal: int) -> float:
    return LEAST[kind_of(signal)] * (state[USUAL_ERROR] if signal < VALUE else state[MEANS + kind_of(signal)])


@helper
def chance_margin(state: Cells) -> float:
    correlation = state[EXCESS_PRODUCT] / state[EXCESS_SQUARE] if state[EXCESS_SQUARE] > 0.0 else 0.0
    return CHANCE * (1.0 + YOUNG / state[AGE]) * min(max(2.0 * (1.0 - correlation / BURSTY), 0.0), 1.0)


@helper
def threshold(state: Cells, work: Cells, signal: int, chance: float) -> float:
    """`chance` is the `chance_margin`."""
    age = age_of(state, work, signal)
    if not age > WARM_UP or (signal == STUCK and not state[RESOLUTION]):
        return inf
    least, peaks, margin = least_of(state, signal), peaks_of(state, signal), MARGIN[kind_of(signal)]
    base = BASE * least
    height = max(peaks[FIRST] - base, 0.0)
    if signal != STUCK and state[AGE] > YOUNG:  # Otherwise there are too few peaks to tell a one-off.
        second = min(max(peaks[SECOND] - base, 0.0), ONE_OFF * max(peaks[THIRD] - base, 0.0))
        height = 0.5 * (min(height, ONE_OFF * second) + second)
    tail = base + (margin + (chance if signal < PATTERN else 0.0)) * height
    if signal < LEVEL:  # Where both sides have a heavy tail, each is evidence of the other's.
        tail += 2.0 * chance * max(min(peaks[SECOND], peaks_of(state, signal ^ 1)[SECOND]) - least, 0.0)
    grain = margin if signal == STUCK else work[GRAIN]  # Any series may repeat a value a few times.
    young = YOUNG / age
    return (max(least, tail) + grain) * (1.0 + young * young * young)


@helper
def learn_bursts(state: Cells, error: float) -> None:
    """Learn whether large errors come in bursts."""
    ordinary = ORDINARY * state[USUAL_ERROR]
    excess, gain = min(max(error - ordinary, 0.0), ORDINARY * ordinary), 1.0 / min(state[AGE], 2.0 * MEMORY)
    state[EXCESS_SQUARE] += gain * (excess * excess - state[EXCESS_SQUARE])
    state[EXCESS_PRODUCT] += gain * (excess * state[EXCESS] - state[EXCESS_PRODUCT])
    state[EXCESS] = excess


@helper
def learn_means(state: Cells, work: Cells) -> None:
    gain = 1.0 / min(max(age_of(state, work, VALUE), 1.0), MEMORY + work[CYCLE])
    for signal in (VALUE, LEVEL, PATTERN, NOISY, QUIET, STUCK):
        size = work[SIZES + signal] + (work[SIZES + signal + DOWN] if signal < NOISY else 0.0)
        state[MEANS + kind_of(signal)] += gain * (size - state[MEANS + kind_of(signal)])


@helper
def learn_peaks(state: Cells, work: Cells) -> None:
    """Follow each signal's rising peak, and rank it once it has passed. Now and then rank and fade all."""
    reviews = not whole(state[AGE], ANY) % int(YOUNG)
    state[RECENT_EPISODES] *= 1.0 - 1.0 / MEMORY
    for signal in range(SIGNALS if state[AGE] >= WARM_UP else 0):
        peaks, size = peaks_of(state, signal), work[SIZES + signal]
        peaks[RISING] = max(peaks[RISING], size)
        if not state[HELD_FOR] and (reviews or size < 0.5 * peaks[RISING]):
            peak, peaks[RISING] = peaks[RISING], 0.0
            for rank in range(FIRST, RISING if peak > peaks[THIRD] else FIRST):
                peak, peaks[rank] = min(peak, peaks[rank]), max(peak, peaks[rank])
        for rank in range(FIRST, RISING if reviews else FIRST):
            peaks[rank] *= 1.0 - YOUNG / max(FADING, FADING_SEASONS * work[CYCLE])


@helper
def limit_peaks(state: Cells, work: Cells) -> None:
    """At an episode's end: a rare one counts for little more than the thresholds, and common ones in full.

    The longer it has lasted, the less it says of how far a single healthy value strays.
    """
    chance, common = chance_margin(state), min(state[RECENT_EPISODES] / COMMON, 5.0)
    most = ONE_OFF ** (2.0 + common * common * common)
    for signal in range(SIGNALS if state[AGE] > YOUNG else 0):
        peaks = peaks_of(state, signal)
        steps = 1.0 + state[HELD_STEPS] - state[CALM] if signal < VALUE else 1.0
        peaks[RISING] = min(peaks[RISING], most / (steps * steps) * threshold(state, work, signal, chance))
