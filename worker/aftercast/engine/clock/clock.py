"""A series' clock: how many steps each observation lies after the last. Times are microseconds.

Observations are placed on a grid that follows them slowly, so jitter never reads as a gap and never
shifts the seasonal phase. Until the step is known, each observation is simply the next step.
"""

from math import isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.clock.calendar import add_months, usual_day
from aftercast.engine.clock.spacing import infer_step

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
CELLS = SPACINGS + SAMPLE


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
def advance(clock: Cells, fixed_step: float, fixed_months: float, ts: float) -> int:
    """Steps since the last observation: 0 for a second one in the same step. `ts` is later, or NaN."""
    if fixed_step:
        clock[STEP], clock[MONTHS], clock[SETTLED] = fixed_step, fixed_months, 1.0
    if isnan(ts):
        clock[GRID] += clock[STEP]
        return 1
    steps = 1
    if clock[TIMED] and clock[SETTLED]:
        steps = round((ts - clock[GRID]) / clock[STEP])
        clock[GRID] += steps * clock[STEP]
        leash = LEASH * clock[STEP]
        shift = min(max(clock[SHIFT] + FOLLOW * (ts - clock[GRID]), -leash), leash)
        clock[GRID], clock[SHIFT] = clock[GRID] + shift - clock[SHIFT], shift
    else:
        clock[GRID] = ts
    if steps < 0:  # Observations without a time have carried the grid ahead.
        steps = 1
    if clock[TIMED] and not fixed_step:
        reconsider(clock, ts)
    if clock[MONTHS] or not clock[SETTLED]:
        clock[MONTH_DAY] = usual_day(ts, clock[MONTH_DAY])
    clock[TIMED] += 1.0
    clock[LAST] = ts
    return min(steps, 1 << 40)  # Ticks must stay exact in a float64.


@helper
def next_due(clock: Cells, time: float) -> float:
    """One step after `time`; NaN while either is unknown."""
    if isnan(time) or not clock[STEP]:
        return nan
    if clock[MONTHS]:
        return add_months(time, int(clock[MONTHS]), usual_day(time, clock[MONTH_DAY]))
    return time + clock[STEP]
