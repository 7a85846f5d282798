"""Holding what is expected while an episode lasts, and letting go when the values are back.

An episode's ticks are noted, so that they are no precedent for the next. If it comes again at the same time
it is flagged again, but those ticks are not noted: the third time is routine.
"""

from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.parts.anomalies.cells import (
    ALIKE,
    BAR,
    CALM,
    CYCLE,
    DOWN,
    EPISODE_SPANS,
    HELD_FOR,
    HELD_STEPS,
    HIGH,
    JUMP,
    LEVEL,
    LOW,
    MEANS,
    NEAR,
    NOISY,
    NOW,
    PATTERN,
    RECENT_EPISODES,
    RISING,
    SCALE,
    SEASONS,
    SIGNALS,
    SIZES,
    SLACK,
    SMALLEST,
    SPANS,
    THRESHOLDS,
    UP,
    WAY_BACK,
)
from aftercast.engine.parts.anomalies.seasons import ORDINARY, season_of, start_from
from aftercast.engine.parts.anomalies.signals import is_nothing
from aftercast.engine.parts.anomalies.thresholds import WARM_UP, kind_of, limit_peaks, peaks_of

#: An episode ends after so many calm observations. A calm one has less than this share of what began it.
CALM_STEPS, CALM_SHARE = 4.0, 0.7


@helper
def holds(state: Cells) -> bool:
    """Whether an episode is open."""
    return state[HELD_FOR] > 0.0


@helper
def holds_level(state: Cells) -> bool:
    """Whether one is open that concerns the values' level, and not their noise."""
    return 0.0 < state[HELD_FOR] <= NOISY


@helper
def reach_of(state: Cells, work: Cells, side: int) -> float:
    """How far the band goes beyond LOW or HIGH. In an episode, the series may have wandered meanwhile."""
    wandered = ORDINARY * state[MEANS + kind_of(PATTERN if work[ALIKE] else LEVEL)] if holds(state) else 0.0
    return max((work[BAR] * work[THRESHOLDS + JUMP + side] + wandered) * work[SCALE], work[SMALLEST])


@helper
def band_of(state: Cells, work: Cells) -> tuple[float, float]:
    """On an episode's side it ends well short of the flagged value, so that one on its edge does not flap."""
    lower, upper = work[LOW] - reach_of(state, work, DOWN), work[HIGH] + reach_of(state, work, UP)
    if not holds_level(state):
        return lower, upper
    if (state[HELD_FOR] - 1.0) % 2.0 == UP:
        return lower, min(upper, work[NEAR] + state[WAY_BACK])
    return max(lower, work[NEAR] - state[WAY_BACK]), upper


@helper
def begin(state: Cells, work: Cells, signal: int, size: float, first_tick: float) -> None:
    """`size` is what must shrink: the values' distance from what was expected, or else the signal's size."""
    spans = at(state, EPISODE_SPANS)
    for cell in range(2 * SPANS - 1, 1, -1):
        spans[cell] = spans[cell - 2]
    spans[0], spans[1] = first_tick, work[NOW]
    state[HELD_FOR], state[WAY_BACK] = 1.0 + signal, CALM_SHARE * size
    state[HELD_STEPS] = state[CALM] = 0.0
    state[RECENT_EPISODES] += 1.0


@helper
def is_a_repeat(layout: Cells, state: Cells, work: Cells) -> bool:
    """Whether the open episode began a few whole seasons after an earlier one, or before any was known."""
    spans, season, slack = at(state, EPISODE_SPANS), season_of(layout), work[SLACK]
    repeats = spans[0] <= work[CYCLE]
    for span in range(2, 2 * SPANS if season > 1 else 0, 2):
        since = spans[0] - spans[span] + slack
        is_recent = spans[span] > 0.0 and season <= since < (SEASONS + 1) * season
        repeats |= is_recent and since % season <= 2.0 * slack
    return repeats


@helper
def let_go(state: Cells, work: Cells, becomes_usual: bool) -> None:
    spans = at(state, EPISODE_SPANS)
    spans[1] -= state[CALM]
    for cell in range(2 * SPANS if becomes_usual else 0):
        spans[cell] = spans[cell + 2] if cell < 2 * SPANS - 2 else 0.0
    limit_peaks(state, work)
    state[HELD_FOR] = state[CALM] = 0.0


@helper
def is_calm(state: Cells, work: Cells, y: float, routine: bool) -> bool:
    """A `routine` value, such as a job's, is calm unless it lies on the episode's side."""
    signal = whole(state[HELD_FOR] - 1.0, SIGNALS - 1)
    if signal >= NOISY:
        return work[SIZES + signal] < state[WAY_BACK]
    lower, upper = band_of(state, work)
    return lower <= y <= upper or (routine and (y < lower) == (signal % 2 == UP))


@helper
def go_on(block: Cells, layout: Cells, state: Cells, work: Cells, y: float, routine: bool) -> None:
    """Take a further observation into the open episode, which may end it."""
    state[CALM] = state[CALM] + 1.0 if is_calm(state, work, y, routine) else 0.0
    state[HELD_STEPS], state[EPISODE_SPANS + 1] = state[HELD_STEPS] + 1.0, work[NOW]
    # A change that lasts is the new normal. An outage is not, while any season before it is remembered.
    lasting = max(work[CYCLE], WARM_UP) * (SEASONS if is_nothing(y, work[NEAR]) else 1)
    if state[CALM] >= CALM_STEPS:
        let_go(state, work, is_a_repeat(layout, state, work))
    elif state[HELD_STEPS] >= lasting and not state[CALM]:
        let_go(state, work, True)
        start_from(block, layout, state, work, y)
        for signal in range(SIGNALS):
            peaks_of(state, signal)[RISING] = 0.0
