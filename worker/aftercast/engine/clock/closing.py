"""Closing times: the steps of the week at which a series has no entries, such as nights and weekends.

The step marks each missing step in its week's set of bits. Once a week, if any was marked, `review` decides
from the last three weeks which are closed. A series that misses nothing never touches these cells.
"""

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import fill
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY

PART = "closing times"

(
    WEEK,  # the steps in a week; 0 until one was missed
    SLOTS,  # the bits in a set: one a step, or one for several if the part has no room for that
    NEXT_REVIEW,  # the tick at which it is due, or 0
    ANY_CLOSED,
    SETS,  # the closed slots, then those missed in each of the last WEEKS, each set after its week's number
) = range(5)
#: Those that a review looks at, and the current one.
WEEKS = 4
BITS = 48
#: The steps of a week that can have closing times, from days to 10 s, and the most slots: minutes.
FEWEST_STEPS, MOST_STEPS, MOST_SLOTS = 7, 60_480, 10_080
#: Slots are closed only if, at the rate at which the others are missed, chance would explain it less often.
CHANCE = 0.01


def set_cells(season: int) -> int:
    return 1 + -(-min(7 * max(season, 24), MOST_SLOTS) // BITS)


def part_cells(season: int) -> int:
    return SETS + (1 + WEEKS) * set_cells(season)


@helper
def week_of(time: Cells) -> int:
    """The steps in the clock's week, or 0 if that can have no closing times."""
    steps = 7.0 * DAY / time[clock.STEP] if time[clock.SETTLED] else 0.0
    return int(steps) if FEWEST_STEPS <= steps <= MOST_STEPS and steps % 1.0 == 0.0 else 0


@helper
def slot_of(state: Cells, size: int, week: int, tick: int) -> int:
    return (tick - 1) % week * whole(state[SLOTS], (size - 1) * BITS) // week


@helper
def has(bits: Cells, slot: int) -> bool:
    return whole(bits[1 + slot // BITS], ANY) >> slot % BITS & 1 == 1


@helper
def is_closed(state: Cells, size: int, week: int, tick: int) -> bool:
    """`size` is the cells in a set, and `week` is what `week_of` gives."""
    return (
        state[ANY_CLOSED] > 0.0
        and 0 < week == state[WEEK]
        and has(at(state, SETS), slot_of(state, size, week, tick))
    )


@helper
def mark_missing(state: Cells, size: int, week: int, before: int, after: int) -> None:
    """The ticks between these two had no entry. A gap of a week is an outage, and changes nothing."""
    if not week:
        return
    if state[WEEK] != week:
        fill(state, SETS + (1 + WEEKS) * size, 0.0)
        state[WEEK], state[SLOTS] = week, min(week, (size - 1) * BITS, MOST_SLOTS)
    outage = after - before > week
    if outage and not state[ANY_CLOSED]:
        return
    # A slot of several steps is missed only if they all are.
    ends = slot_of(state, size, week, before), slot_of(state, size, week, after)
    for tick in range(max(before + 1, after - WEEKS * week), after):
        slot, number = slot_of(state, size, week, tick), (tick - 1) // week
        if has(at(state, SETS), slot) if outage else slot != ends[0] and slot != ends[1]:
            missed = at(state, SETS + (1 + number % WEEKS) * size)
            if missed[0] != number:
                fill(missed, size, 0.0)
            missed[0] = number
            missed[1 + slot // BITS] = whole(missed[1 + slot // BITS], ANY) | 1 << slot % BITS
    state[NEXT_REVIEW] = state[NEXT_REVIEW] or ((before - 1) // week + 1) * week + 1


def closed_slots(state: Floats, tick_numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
    """`is_closed` for Python, and for many ticks at once."""
    sets, week = _sets(state), int(state[WEEK])
    return np.asarray(sets[0][(tick_numbers - 1) % week * sets.shape[1] // week])


def review(state: Floats, tick: int) -> None:
    """Close the slots that three weeks in a row have missed, and open those that two of them have not.

    A series that is only two weeks old is judged by those.
    """
    if not (FEWEST_STEPS <= state[WEEK] <= MOST_STEPS and state[SLOTS] >= 1 and len(state) > SETS):
        state[:] = 0.0
        return
    week, sets, cells = int(state[WEEK]), _sets(state), state[SETS:].reshape(1 + WEEKS, -1)
    now = (tick - 1) // week
    recent = (now - WEEKS < cells[1:, 0]) & (cells[1:, 0] <= now)
    misses = sets[1:][recent & (cells[1:, 0] < now)].sum(axis=0)
    closed = sets[0] & (misses >= WEEKS - 2)
    weeks = min(max(now, 2), WEEKS - 1)
    always = misses == weeks
    others = misses[~(always | closed)]
    rate = (others.sum() + 0.5) / (weeks * len(others) + 1)
    closed |= always & (len(always) * rate ** (weeks * _run_lengths(always)) < CHANCE) & (rate < 0.5)
    padded = np.pad(closed, (0, BITS * (cells.shape[1] - 1) - len(closed))).reshape(-1, BITS)
    cells[0, 1:], state[ANY_CLOSED] = padded @ 2.0 ** np.arange(BITS), closed.any()
    state[NEXT_REVIEW] = (now + 1) * week + 1 if closed.any() or sets[1:][recent].any() else 0.0


def _sets(state: Floats) -> NDArray[np.bool_]:
    words = np.clip(np.nan_to_num(state[SETS:].reshape(1 + WEEKS, -1)[:, 1:]), 0, 2.0**BITS).astype(np.int64)
    bits = (words[..., None] >> np.arange(BITS) & 1).reshape(1 + WEEKS, -1).astype(bool)
    return bits[:, : int(np.clip(np.nan_to_num(state[SLOTS]), 1, bits.shape[1]))]


def _run_lengths(marked: NDArray[np.bool_]) -> NDArray[np.int64]:
    """For each marked slot, how many there are in a row with it. The week's end joins its start."""
    runs = np.cumsum(~marked) % max(int((~marked).sum()), 1)
    return np.asarray(np.bincount(runs, marked).astype(np.int64)[runs])
