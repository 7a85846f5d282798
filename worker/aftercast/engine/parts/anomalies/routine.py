"""What looks unusual and is only routine: an event that comes every day or week, and a first weekend."""

from math import nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.parts.anomalies import peaks
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    DOWN,
    JUMP,
    LAST_ZERO,
    NEITHER,
    PEAK_CELLS,
    PEAKS,
    PREVIOUS,
    RECENT_LEVEL,
    ROUTINE_FROM,
    ROUTINE_LEFT,
    ROUTINE_SIZE,
    UP,
    USUAL_ERROR,
)
from aftercast.engine.parts.calendar import longest_cycle
from aftercast.engine.parts.screen import recurs
from aftercast.engine.state.header import CLOCK, TICK

#: An event starts with a change as large as the past peaks, but needs no fewer and no more usual errors
#: than these. Smaller changes would often seem to recur by chance.
FEWEST_ERRORS, MOST_ERRORS = 8.0, 24.0
#: It lasts at most this share of a season.
LONGEST = 1.0 / 16.0
#: The median of three holds an event for two steps more. On other days it may have run ten minutes longer.
AFTERMATH, OVERRUN = 2.0, 1.0 / 144.0
#: A job starts on the hour or half hour, before dawn.
HALF_HOUR, DAWN = 1800e6, 5 * 3600e6
MONDAY, SATURDAY = 0.0, 5.0


@helper
def local_time(block: Cells, season: float) -> float:
    """Of the value at hand, in microseconds. NaN unless the season is a day."""
    time = at(block, CLOCK)
    daily = time[clock.TIMED] > 0.0 and abs(season * time[clock.STEP] - DAY) < time[clock.STEP]
    return time[clock.LAST] + time[clock.OFFSET] if daily else nan


@helper
def may_be_a_job(block: Cells, season: float) -> bool:
    """A nightly job's first run has nothing to recur from, but it starts on the hour or half hour."""
    if block[TICK] >= season:
        return False
    time = local_time(block, season)
    return time % DAY < DAWN and time % HALF_HOUR < block[CLOCK + clock.STEP]


@helper
def is_sudden(state: Cells, y: float, scale: float) -> bool:
    """Whether `y` is far from both the last value, which may have been noise, and the recent level."""
    side, change = y < state[PREVIOUS], min(abs(y - state[PREVIOUS]), abs(y - state[RECENT_LEVEL]))
    usual, height = state[USUAL_ERROR], peaks.height(at(state, PEAKS + (JUMP + side) * PEAK_CELLS))
    return change / scale > max(min(max(height, FEWEST_ERRORS * usual), MOST_ERRORS * usual), 0.0)


@helper
def follow_routine(block: Cells, layout: Cells, state: Cells, y: float, scale: float, steps: int) -> None:
    season, change = longest_cycle(layout), y - state[PREVIOUS]
    if state[ROUTINE_LEFT] > 0.0:
        state[ROUTINE_LEFT] = max(state[ROUTINE_LEFT] - 1.0, 0.0)
        if abs(y - state[ROUTINE_FROM]) < 0.5 * state[ROUTINE_SIZE]:
            state[ROUTINE_LEFT] = min(state[ROUTINE_LEFT], max(AFTERMATH, (OVERRUN * season) // 1.0))
            state[RECENT_LEVEL] = y
    elif season > 1.0 and state[AGE] > 4.0 and is_sudden(state, y, scale):
        first_run = change > 0.0 and may_be_a_job(block, season)
        if first_run or recurs(block, layout, change, steps):
            state[ROUTINE_LEFT] = (LONGEST * season) // 1.0 + AFTERMATH
            state[ROUTINE_FROM], state[ROUTINE_SIZE] = state[PREVIOUS], abs(change)
            if y < 0.5 * state[PREVIOUS]:
                state[LAST_ZERO] = block[TICK] + 1.0  # So it is no outage.


@helper
def first_weekend(block: Cells, season: float) -> int:
    """DOWN on a series' first Saturday and Sunday, UP on the Monday after, and otherwise NEITHER."""
    if block[TICK] >= 9.0 * season:
        return NEITHER
    day = (local_time(block, season) // DAY + 3.0) % 7.0
    if day >= SATURDAY and block[TICK] < 7.0 * season:
        return DOWN
    return UP if day == MONDAY and block[TICK] >= 2.0 * season else NEITHER
