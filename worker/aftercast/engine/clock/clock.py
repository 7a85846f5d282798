"""A series' clock: how many steps each observation lies after the last. Times are microseconds.

Observations are placed on a grid that follows them slowly, so jitter never reads as a gap and never
shifts the seasonal phase. Until the step is known, each observation is simply the next step.
"""

from math import isnan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.clock.calendar import DAY, add_months, usual_day
from aftercast.engine.clock.spacing import infer_step
from aftercast.entries.duration import HALF_MONTH

#: Spacings in one inference, and the inferences in a row that must agree before a known step changes.
SAMPLE, CONFIRMATIONS = 6, 8
#: The share of an observation's offset from the grid that the grid takes up.
FOLLOW = 0.1
#: The grid moves at most this share of a step in all. A producer that runs slow then misses a step now and
#: then, and a season stays a day.
LEASH = 0.3

(
    TIMED,  # observations that had a time
    LAST,  # the latest of their times
    GRID,  # the grid point of the latest observation
    SHIFT,  # how far the grid has followed the observations
    STEP,  # the step: provisional until SETTLED
    MONTHS,
    SETTLED,
    MONTH_DAY,
    RIVAL,  # another step that the latest samples point to
    RIVAL_VOTES,
    SPACINGS,
) = range(11)
(
    OTHER_DAY,  # with two steps a month, the day of the next, as MONTH_DAY is of the latest
    ROLL,  # whether those days give way to a weekday; see `calendar.due_day`
    ZONED,  # 1 if the latest observation was on a local clock
    OFFSET,  # and that clock's offset from UTC
    CELLS,
) = range(SPACINGS + SAMPLE, SPACINGS + SAMPLE + 5)


@helper
def reconsider(clock: Cells, ts: float) -> None:
    """Take one more spacing into the inferred step."""
    count = int(clock[TIMED] - 1.0) % SAMPLE + 1
    clock[SPACINGS + count - 1] = ts - clock[LAST]
    if clock[SETTLED] and count < SAMPLE:
        return
    step, months = infer_step(at(clock, SPACINGS), count)
    if clock[SETTLED]:
        agrees = abs(step - clock[RIVAL]) < 0.05 * step
        clock[RIVAL] = step
        clock[RIVAL_VOTES] = clock[RIVAL_VOTES] * agrees + 1.0 if step != clock[STEP] else 0.0
        if clock[RIVAL_VOTES] < CONFIRMATIONS:
            return
    clock[STEP], clock[MONTHS], clock[SETTLED], clock[RIVAL_VOTES] = step, months, count == SAMPLE, 0.0
    # Centre the grid on the sample, not on its last, jittered member.
    back = offset = 0.0
    for i in range(count - 1, -1, -1):
        back += clock[SPACINGS + i]
        offset += step * round(back / step) - back
    clock[GRID], clock[SHIFT] = ts + offset / (count + 1), 0.0


@helper
def advance(clock: Cells, fixed_step: float, fixed_months: float, ts: float, offset: float) -> int:
    """Steps since the last observation: 0 for a second one in the same step. `ts` is later, or NaN.

    Steps follow the local clock, also backward. Its `offset` is NaN if there is none.
    """
    if fixed_step:
        clock[STEP], clock[MONTHS], clock[SETTLED] = fixed_step, fixed_months, 1.0
    if isnan(ts):
        clock[GRID] += clock[STEP]
        return 1
    steps, zoned = 1, not isnan(offset)
    turned = offset - clock[OFFSET] if zoned and clock[ZONED] else 0.0
    clock[GRID], clock[ZONED], clock[OFFSET] = clock[GRID] - turned, zoned, offset if zoned else 0.0
    if clock[TIMED] and clock[SETTLED]:
        steps = round((ts - clock[GRID]) / clock[STEP])
        clock[GRID] += steps * clock[STEP]
        leash = LEASH * clock[STEP]
        shift = min(max(clock[SHIFT] + FOLLOW * (ts - clock[GRID]), -leash), leash)
        clock[GRID], clock[SHIFT] = clock[GRID] + shift - clock[SHIFT], shift
    else:
        clock[GRID] = ts
    if steps < 0 and steps * clock[STEP] < turned:  # Observations without a time have carried the grid ahead.
        steps = 1
    if clock[TIMED] and not fixed_step:
        reconsider(clock, ts)
    if clock[MONTHS] or clock[STEP] == HALF_MONTH or not clock[SETTLED]:
        if steps % 2 and not clock[MONTHS]:
            clock[MONTH_DAY], clock[OTHER_DAY] = clock[OTHER_DAY], clock[MONTH_DAY]
        clock[MONTH_DAY], clock[ROLL] = usual_day(ts + clock[OFFSET], clock[MONTH_DAY], clock[ROLL])
    clock[TIMED] += 1.0
    clock[LAST] = ts
    return min(steps, 1 << 40)  # Ticks must stay exact in a float64.


@helper
def one_step_on(clock: Cells, local: float, taken: int) -> float:
    """The local time one step after another, which is itself `taken` steps after the latest observation."""
    if clock[MONTHS]:
        return add_months(local, int(clock[MONTHS]), clock[MONTH_DAY], clock[ROLL])
    day = clock[MONTH_DAY] if taken % 2 else clock[OTHER_DAY]
    if clock[STEP] != HALF_MONTH or not day:
        return local + clock[STEP]
    same_month = add_months(local, 0, day, clock[ROLL])
    return same_month if same_month > local + 5.0 * DAY else add_months(local, 1, day, clock[ROLL])
