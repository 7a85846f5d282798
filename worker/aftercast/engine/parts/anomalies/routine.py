"""What leaves the band and is only routine, and the routine job that fails to come."""

from math import inf

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.parts.anomalies.cells import (
    AGE,
    ALIKE,
    CYCLE,
    FIRST,
    MEAN_LEVEL,
    NEAR,
    NOW,
    OFFSET,
    OWED,
    OWED_BY,
    OWED_VALUE,
    PREVIOUS,
    SEASONS,
    SETTLED,
    SLACK,
    THEN,
    UP,
    USUAL,
    VALUE,
    WAS,
)
from aftercast.engine.parts.anomalies.seasons import earlier, has_a_say, slack_of, usual_value
from aftercast.engine.parts.anomalies.signals import NOTHING
from aftercast.engine.parts.anomalies.thresholds import ONE_OFF, YOUNG, peaks_of
from aftercast.engine.parts.calendar import PERIOD, STEP_SEASON
from aftercast.engine.parts.screen import as_it_came
from aftercast.engine.state.header import CLOCK, TICK

#: A value is like another if that goes this share of its way from what was expected.
LIKE = 2.0 / 3.0
#: A job can be missed once it has run so many times.
RUNS = 3
#: A nightly job starts on the hour or half hour, before dawn.
HALF_HOUR, DAWN = DAY / 48, 5 * DAY / 24
MONDAY, SATURDAY, WEEK = 0.0, 5.0, 7.0
#: The times at which a new series may do what it has never done.
FIRST_NIGHT, FIRST_WEEKEND, MONDAY_AFTER = range(1, 4)


@helper
def furthest_near(
    block: Cells, layout: Cells, state: Cells, work: Cells, tick: int, slack: int, side: float
) -> tuple[float, float]:
    """The highest of `side` times the usual values around a tick, and the largest step among them."""
    furthest, largest_step = -inf, 0.0
    last = side * usual_value(block, layout, state, work, tick - slack - 1)
    for near in range(max(tick - slack, 1), tick + slack + 1):
        y = side * usual_value(block, layout, state, work, near)
        furthest = y if y > furthest else furthest
        largest_step, last = abs(y - last) if abs(y - last) > largest_step else largest_step, y
    return furthest, largest_step


@helper
def job_size(state: Cells, found: tuple[float, float], side: float) -> float:
    """Of what `furthest_near` has found: its step, as far as that leads away from the mean level."""
    furthest, step = found
    return max(min(step, furthest - side * state[MEAN_LEVEL]), 0.0)


@helper
def is_like(
    state: Cells, work: Cells, y: float, found: tuple[float, float], offset: float, jump: bool
) -> bool:
    """Whether what `furthest_near` has found went about as far from the mean level as this value.

    For a `jump`, the distance is from what was expected. What was found must then have been sudden too. It is
    moved by its season's `offset`, and may have grown.
    """
    origin = work[NEAR] if jump else state[MEAN_LEVEL]
    side, (reached, step) = 1.0 if y > origin else -1.0, found
    if jump:
        is_sudden = step >= (1.0 - LIKE) * abs(y - state[PREVIOUS])
        reached += side * offset + (1.0 - LIKE) * job_size(state, found, side) if is_sudden else -inf
    return reached - side * origin >= LIKE * abs(y - origin)


@helper
def has_precedent(block: Cells, layout: Cells, state: Cells, work: Cells, y: float, jump: bool) -> bool:
    """Whether an earlier season had such a value, or such a `jump`, at about this time."""
    side, season = 1.0 if y > (work[NEAR] if jump else state[MEAN_LEVEL]) else -1.0, int(layout[STEP_SEASON])
    for k in range(1, 1 + SEASONS):
        found = furthest_near(block, layout, state, work, int(work[THEN + k]), int(work[SLACK]), side)
        if is_like(state, work, y, found, earlier(state, k)[OFFSET], jump):
            return True
        if layout[PERIOD] and season > 1:  # A period does not end the day's own events.
            found = furthest_near(
                block, layout, state, work, int(work[NOW]) - k * season, slack_of(season), side
            )
            if is_like(state, work, y, found, 0.0, jump):
                return True
    return False


@helper
def is_routine_jump(block: Cells, layout: Cells, state: Cells, work: Cells, y: float) -> bool:
    """Whether a value far from what was expected has a precedent, or is only back at its usual level."""
    size = abs(y - work[NEAR])
    if not work[ALIKE] and state[AGE] < 2.0 * YOUNG:  # A job's period may not yet have been found.
        side, now = 1.0 if y > work[NEAR] else -1.0, int(work[NOW])
        found = furthest_near(block, layout, state, work, now, int(state[AGE]), side)
        if job_size(state, found, side) >= LIKE * size:
            return True
    return abs(y - work[USUAL]) < (1.0 - LIKE) * size or has_precedent(block, layout, state, work, y, True)


@helper
def is_back_for_good(state: Cells, work: Cells, y: float) -> bool:
    """Whether a jump only undoes a change that had become the new normal: most seasons had such a value."""
    alike = 0
    for k in range(1, 1 + SEASONS):
        alike += abs(y - work[WAS + k]) < (1.0 - LIKE) * abs(y - work[NEAR])
    return 2 * alike > SEASONS and state[SETTLED] < min(SEASONS * work[CYCLE], state[AGE] - 1.0)


@helper
def was_still(block: Cells, layout: Cells, state: Cells, work: Cells) -> bool:
    """Whether the most alike season's value did not change at this time either, as when a shop is closed."""
    alike = int(work[ALIKE])
    return alike > 0 and work[WAS + alike] == usual_value(
        block, layout, state, work, int(work[THEN + alike]) - 1
    )


@helper
def job_tolerance(block: Cells, layout: Cells, state: Cells, work: Cells) -> float:
    """By how much a job that the most alike season had at about this time may differ in size."""
    then, slack = int(work[THEN + int(work[ALIKE])]), int(work[SLACK])
    rise = job_size(state, furthest_near(block, layout, state, work, then, slack, 1.0), 1.0)
    fall = job_size(state, furthest_near(block, layout, state, work, then, slack, -1.0), -1.0)
    return (1.0 - LIKE) * max(rise, fall)


@helper
def untried_day(block: Cells, layout: Cells, work: Cells) -> int:
    """FIRST_NIGHT, FIRST_WEEKEND, MONDAY_AFTER, or 0."""
    time, days = at(block, CLOCK), work[NOW] / layout[STEP_SEASON]
    season_is_a_day = (
        time[clock.TIMED] > 0.0 and abs(layout[STEP_SEASON] * time[clock.STEP] - DAY) < time[clock.STEP]
    )
    if days >= WEEK + 2.0 or not season_is_a_day:
        return 0
    local = time[clock.LAST] + time[clock.OFFSET] - (block[TICK] + 1.0 - work[NOW]) * time[clock.STEP]
    weekday = (local // DAY + 3.0) % WEEK
    if days <= 1.0 and local % DAY < DAWN and local % HALF_HOUR < time[clock.STEP]:
        return FIRST_NIGHT
    began_today = (work[NOW] - 1.0) * time[clock.STEP] <= local % DAY
    if weekday >= SATURDAY and days < WEEK and not began_today:
        return FIRST_WEEKEND
    return MONDAY_AFTER if weekday == MONDAY and days > 2.0 else 0


@helper
def is_untried(day: int, state: Cells, work: Cells, y: float) -> bool:
    """Whether a new series may have this value on that `untried_day`.

    A first night may have a job. A first weekend may be low, though not empty, and then the level comes back.
    """
    level = state[MEAN_LEVEL]
    if day == FIRST_WEEKEND:
        return 2.0 * NOTHING * level < y < max(work[NEAR], work[USUAL])
    back = day == MONDAY_AFTER and y - level < ONE_OFF * peaks_of(state, VALUE + UP)[FIRST]
    return (back or day == FIRST_NIGHT) and y > min(work[NEAR], work[USUAL])


@helper
def note_late_job(block: Cells, layout: Cells, state: Cells, work: Cells, y: float, width: float) -> None:
    """Start to wait for a job that every season had at about this time, and that has not yet run in this one.

    A job begins with a change of more than the band's `width` within two steps.
    """
    latest = known = 0
    for k in range(SEASONS, 0, -1):
        if has_a_say(work, k):
            latest, known = k, known + 1
    due = work[WAS + latest] + earlier(state, latest)[OFFSET]
    if known < RUNS or not abs(due - y) > width:
        return
    side, slack, now = 1.0 if due > y else -1.0, int(work[SLACK]), int(work[NOW])
    before = usual_value(block, layout, state, work, int(work[THEN + latest]) - 2)
    if not side * (work[WAS + latest] - before) > width:
        return
    half_way = side * 0.5 * (due + y)
    for tick in range(now - slack, now):
        if not side * as_it_came(block, layout, tick) <= half_way:
            return  # It has come early, or may have come unseen.
    for k in range(1, 1 + SEASONS):
        reached, _ = furthest_near(block, layout, state, work, int(work[THEN + k]), slack, side)
        if has_a_say(work, k) and reached + side * earlier(state, k)[OFFSET] <= half_way:
            return
    state[OWED], state[OWED_VALUE], state[OWED_BY] = due - y, due, now + slack


@helper
def is_job_missed(block: Cells, layout: Cells, state: Cells, work: Cells, y: float, width: float) -> bool:
    """Whether the time is up for a job that is late."""
    if state[OWED_BY] and not (state[OWED_VALUE] - y) / state[OWED] > 0.5:
        state[OWED_BY] = 0.0
    if not state[OWED_BY]:
        note_late_job(block, layout, state, work, y, width)
    return 0.0 < state[OWED_BY] <= work[NOW]
