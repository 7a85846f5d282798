"""Judge one observation, before the series learns it."""

from math import inf, isnan, nan, sqrt

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import fill
from aftercast.engine.parts.anomalies import episode, peaks
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    ALIKE,
    ALIKE_LATELY,
    BEFORE_THAT,
    CELLS,
    DOWN,
    DRIFT,
    DRIFTS,
    EPISODE_LEVEL,
    FORECAST,
    JUMP,
    LAST_ZERO,
    LEVEL,
    NEITHER,
    NOISY,
    PART,
    PATTERN,
    PEAK_CELLS,
    PEAKS,
    PREVIOUS,
    RECENT_LEVEL,
    RESOLUTION,
    ROUTINE_LEFT,
    ROUTINE_SIZE,
    SCALE,
    SEASONS,
    SIGNALS,
    SIZES,
    STEPS_TO_IGNORE_RETURN,
    STUCK,
    UP,
    USUAL_ERROR,
    USUAL_LEVEL,
    VALUE,
    WORKING_CELLS,
)
from aftercast.engine.parts.anomalies.routine import first_weekend, follow_routine
from aftercast.engine.parts.anomalies.signals import measure, noise_scale, track_levels
from aftercast.engine.parts.anomalies.thresholds import (
    CAP,
    RANGE_SEASONS,
    WARM_UP,
    chance_margin,
    forget_rising,
    is_ready,
    learn_size,
    review,
    threshold,
)
from aftercast.engine.parts.bank import BANK_FROM
from aftercast.engine.parts.baseline import as_value, effect_of
from aftercast.engine.parts.calendar import DAILY, longest_cycle
from aftercast.engine.parts.floor_ceiling import limited, limits_of
from aftercast.engine.state.header import COUNT, ERROR, HEADER, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part

#: An outage leaves less than this share of the recent level, and is a drop of at least so many usual errors.
NOTHING, OUTAGE_ERRORS = 0.05, 5.0
#: On a holiday or another special day, thresholds are this many times as high, and no pattern holds.
SPECIAL = 3.0
#: After this many observations and a season, an episode is taken for the series' new normal.
LASTING = 100.0
#: Over a gap of more steps than this, the latest values say nothing of the present level.
BRIDGED = 3

(
    DETECTOR_AT,  # 0 if the profile wants no anomalies found
    SIGNALS_ROOM,  # address of the working memory
    FLAG_RATIO,  # how many times its threshold a signal must be
    DIRECTION,  # of the anomalies that are wanted: 1, −1, or 0 for all
) = layout_cells(__name__, 4)


def lay_out(layout: Layout) -> None:
    layout.add_observer(detect, "the anomaly detector")
    if sensitivity := layout.profile.sensitivity:
        layout[DETECTOR_AT] = layout.add_part(Part(PART, CELLS))
        layout[FLAG_RATIO] = episode.ratio_at(1 - sensitivity)
        layout[DIRECTION] = {"up": 1, "both": 0, "down": -1}[layout.profile.direction]
        layout.add_scratch("signals", SIGNALS_ROOM, WORKING_CELLS)


@helper
def start_again(block: Cells, layout: Cells) -> None:
    fill(at(block, layout[DETECTOR_AT]), CELLS if layout[DETECTOR_AT] else 0, 0.0)


@helper
def outage_threshold(block: Cells, state: Cells, work: Cells, y: float, season: float) -> float:
    """Losing everything is unusual whatever the past peaks, unless the series did so within a season."""
    level = min(state[RECENT_LEVEL], work[FORECAST])
    if abs(y) > NOTHING * level or block[TICK] - state[LAST_ZERO] < max(season, WARM_UP):
        return inf
    return max(0.5 * level / work[SCALE], OUTAGE_ERRORS * state[USUAL_ERROR], 1e-200)


@helper
def excused_side(block: Cells, state: Cells, work: Cells, y: float, season: float) -> int:
    """A first weekend may be low, though not empty, and the Monday after it may come back."""
    side = first_weekend(block, season)
    if side == UP:
        highest = state[PEAKS + (VALUE + UP) * PEAK_CELLS + peaks.FIRST]
        return UP if work[SIZES + VALUE + UP] <= 1.3 * highest else NEITHER
    return side if y > 2.0 * NOTHING * state[USUAL_LEVEL] else NEITHER


@helper
def describe_flag(block: Cells, layout: Cells, work: Cells, signal: int, y: float, season: float) -> None:
    """Note what the signal expected, and the range in which it would have stayed quiet."""
    state, latest = at(block, layout[DETECTOR_AT]), at(block, HEADER)
    pair, chance = signal - signal % 2 if signal < NOISY else JUMP, chance_margin(state)
    expected, scale = work[FORECAST], work[SCALE]
    if pair >= PATTERN:
        expected = work[ALIKE_LATELY] if pair == DRIFT else work[ALIKE]
    elif pair >= VALUE:
        expected, scale = state[USUAL_LEVEL], 1.0
    below, above = threshold(state, pair + DOWN, season, chance), threshold(state, pair + UP, season, chance)
    if pair == JUMP:
        below = min(below, outage_threshold(block, state, work, y, season))
    scale, limits, effect = scale * layout[FLAG_RATIO], limits_of(block, layout), effect_of(layout, 0)
    latest[episode.SIGNAL], latest[episode.VALUE] = signal, as_value(y, effect)
    latest[episode.EXPECTED] = as_value(expected, effect)
    latest[episode.LOWER] = limited(as_value(expected - scale * below, effect), limits)
    latest[episode.UPPER] = limited(as_value(expected + scale * above, effect), limits)


@helper
def strongest(
    block: Cells, layout: Cells, work: Cells, y: float, season: float, special: bool
) -> tuple[float, int]:
    """Among the signals that the profile asks for, the largest ratio to a threshold, and its signal."""
    state, direction = at(block, layout[DETECTOR_AT]), layout[DIRECTION]
    chance, excused = chance_margin(state), excused_side(block, state, work, y, season)
    routine = 2.0 * state[ROUTINE_SIZE] if state[ROUTINE_LEFT] else 0.0
    # A special day's own value may be out of all range, as long as its forecast was too.
    foreseen = special and layout[DAILY] > 0.0 and 2.0 * abs(y - work[FORECAST]) < abs(y - state[USUAL_LEVEL])
    best, found, state[STEPS_TO_IGNORE_RETURN] = 0.0, JUMP, max(state[STEPS_TO_IGNORE_RETURN] - 1.0, 0.0)
    for kind in range(JUMP, SIGNALS):
        if kind < NOISY and kind % 2:
            continue
        side = DOWN if kind < NOISY and work[SIZES + kind + DOWN] else UP
        signal = kind + side
        size, limit = work[SIZES + signal], threshold(state, signal, season, chance)
        forgiven = kind < NOISY and side == excused
        # The range takes a first weekend in. The other signals will know the next one by itself.
        if not (routine or special or (forgiven and kind != VALUE and kind != LEVEL)):
            usual = size < CAP * limit or not is_ready(state, signal, season)
            learn_size(state, signal, size, season, usual)
        forgiven |= PATTERN <= kind <= DRIFT and (special or excused != NEITHER)
        forgiven |= VALUE <= kind <= LEVEL and foreseen
        forgiven |= signal == STUCK and not y and state[AGE] < RANGE_SEASONS * season  # A first night.
        if forgiven or not is_ready(state, signal, season):
            continue
        limit = limit * (SPECIAL if special else 1.0) + routine
        if signal == JUMP + DOWN:
            limit = min(limit, outage_threshold(block, state, work, y, season))
        ratio = size / limit
        if direction and (kind >= NOISY or (side == UP) != (direction > 0.0)):
            if kind < NOISY and ratio > layout[FLAG_RATIO]:
                state[STEPS_TO_IGNORE_RETURN] = episode.calm_needed(season)
        elif ratio > best and not (kind == JUMP and state[STEPS_TO_IGNORE_RETURN]):
            best, found = ratio, signal
    return best, found


@helper
def holds_out(state: Cells, y: float, elapsed: float, season: float) -> bool:
    """Whether an episode is still judged by what came before it. Once it has lasted, it is the new normal."""
    lasting = max(LASTING, season)
    counted = elapsed - lasting + max(season, 0.25 * LASTING)  # The new level is the mean of the last season.
    state[EPISODE_LEVEL] += (y - state[EPISODE_LEVEL]) / max(counted, 1.0)
    if elapsed == lasting:
        state[USUAL_LEVEL] = state[EPISODE_LEVEL]
        forget_rising(state)
    return elapsed < lasting


@helper
def close(state: Cells, latest: Cells) -> None:
    """After an episode, the earlier seasons start level, or the one that had it would seem most alike."""
    fill(at(state, DRIFTS), SEASONS, 1e-300)
    if (
        latest[episode.SIGNAL] == JUMP + DOWN
        and abs(latest[episode.VALUE]) <= NOTHING * latest[episode.EXPECTED]
    ):
        forget_rising(state)  # An outage says nothing of how far a healthy series strays.


@kernel
def detect(block: Cells, layout: Cells, y: float, ts: float, steps: int, late: int, special: int) -> None:
    latest, bank = at(block, HEADER), at(layout, layout[BANK_FROM])
    if not layout[DETECTOR_AT]:
        latest[episode.SCORE] = latest[episode.OPEN] = 0.0
        return
    if isnan(y):
        latest[episode.SCORE] = 0.0
        return
    state, work, season = (
        at(block, layout[DETECTOR_AT]),
        cells_at(layout[SIGNALS_ROOM]),
        longest_cycle(layout),
    )
    if not state[AGE] >= 1.0:
        state[USUAL_LEVEL] = state[RECENT_LEVEL] = state[PREVIOUS] = state[BEFORE_THAT] = y
        state[AGE] = 1.0
        return
    error = block[ERROR] / (1.0 + effect_of(layout, 0)[0])
    work[FORECAST], work[SCALE] = y if isnan(error) else y - error, noise_scale(state)
    change = abs(y - state[PREVIOUS])
    follow_routine(block, layout, state, y, work[SCALE], steps)
    if steps > BRIDGED or isnan(state[BEFORE_THAT]):
        state[BEFORE_THAT] = y
    measure(block, bank, state, work, y, not (special or state[ROUTINE_LEFT]))
    if late and steps > 1:  # The forecast's error grows over a gap as a random walk's would.
        for side in (UP, DOWN):
            work[SIZES + JUMP + side] /= sqrt(steps)

    ratio, signal = strongest(block, layout, work, y, season, special > 0)
    number, was_open = block[COUNT] + 1.0, latest[episode.OPEN]
    if state[AGE] >= WARM_UP and episode.follow(
        latest, signal, ratio, layout[FLAG_RATIO], (number, ts), season
    ):
        describe_flag(block, layout, work, signal, y, season)

    if was_open and not latest[episode.OPEN]:
        close(state, latest)
    waiting = latest[episode.OPEN] > 0.0 and holds_out(state, y, number - latest[episode.NUMBER], season)
    review(state, work, season, waiting)
    if change and not (waiting or 0.0 < state[RESOLUTION] < change):
        state[RESOLUTION] = change
    if y <= max(2.0 * NOTHING * state[RECENT_LEVEL], 0.0):
        state[LAST_ZERO] = block[TICK] + 1.0
    track_levels(state, y, season, not (waiting or state[ROUTINE_LEFT]))
    if special:  # Its values say nothing of the next day's level.
        state[BEFORE_THAT] = nan
    state[AGE] += 1.0
