"""Sharp changes that recur at the same step of each season, or of every seventh, such as a nightly job.

Other models smooth such a change away, and the weights, which are won on quiet steps, would not heed one that
did not. So this model is a specialist (Freund et al. 1997): it sleeps unless it has seen the coming change
twice in a row. Then it takes nearly all the weight, for that step and the next.
"""

from math import isnan, nan

from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.record import history_at
from aftercast.compiled.spec import CAPACITY, SEASON
from aftercast.models.base import Node

COUNT, LAST, LAST_TICK, FIRST_TICK, USUAL, NEXT_DUE, LAST_DUE, DOUBT, EXPECTED = range(9)
#: After those come the changes that are expected: for each, its tick and its size.
DUE, SIZE, EXPECTED_CELLS = range(3)
MOST_EXPECTED = 12

#: A change is sharp at this many usual ones, which are taken over about MEMORY steps or a season.
SHARP, MEMORY = 10.0, 200.0
WEEK = 7
#: After a miss it sleeps until it would have been right this many times in a row.
PROBATION = 2.0


@helper
def change_at(state: Cells, spec: Cells, now: int, tick: int) -> float:
    if tick <= max(state[FIRST_TICK], now - spec[CAPACITY] + 1.0):
        return nan
    return history_at(state, spec, tick) - history_at(state, spec, tick - 1)


@helper
def alike(one: float, other: float) -> bool:
    return 0.5 < one / other < 2.0


@helper
def expect(state: Cells, now: int, due: int, size: float) -> None:
    """List a change. Without room, it takes the place of the smallest if it is larger."""
    place, least = at(state, EXPECTED), abs(size)
    for i in range(MOST_EXPECTED):
        other = at(state, EXPECTED + i * EXPECTED_CELLS)
        worth = -1.0 if other[DUE] == due else abs(other[SIZE]) if other[DUE] > now else 0.0
        if worth < least:
            place, least = other, worth
    if least < abs(size):
        place[DUE], place[SIZE], state[NEXT_DUE] = due, size, 0.0


@helper
def expected_size(state: Cells, tick: int) -> float:
    for i in range(MOST_EXPECTED):
        if state[EXPECTED + i * EXPECTED_CELLS + DUE] == tick:
            return state[EXPECTED + i * EXPECTED_CELLS + SIZE]
    return 0.0


@helper
def is_day_off(state: Cells, spec: Cells, now: int, tick: int, size: float) -> bool:
    """Whether a change that comes each season did not a week before this tick, as on a Saturday."""
    last_week = change_at(state, spec, now, tick - WEEK * int(spec[SEASON]))
    return not (isnan(last_week) or alike(last_week, size))


@helper
def has_come(state: Cells, spec: Cells, now: int, size: float) -> bool:
    """Whether a change like this was at this phase in either of the last two seasons."""
    season = int(spec[SEASON])
    return alike(change_at(state, spec, now, now - season), size) or alike(
        change_at(state, spec, now, now - 2 * season), size
    )


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    season = int(spec[SEASON])
    size = expected_size(state, tick) if state[NEXT_DUE] == tick else 0.0
    if size:
        state[LAST_DUE] = tick
        day_off = is_day_off(state, spec, tick, tick, size)
        missed = abs(y - state[LAST] - (0.0 if day_off else size)) > 0.5 * abs(size)
        state[DOUBT] = PROBATION if missed else max(state[DOUBT] - 1.0, 0.0)
        # A change that was due every season is due again after a day off, unless it has stopped altogether.
        if day_off and has_come(state, spec, tick, size):
            expect(state, tick, tick + season, size)
    if not isnan(y):
        change = y - state[LAST]
        if not state[COUNT]:
            state[FIRST_TICK] = tick
        elif state[LAST_TICK] == tick - 1:
            if abs(change) > SHARP * state[USUAL]:
                for period in (WEEK * season, season):
                    before = change_at(state, spec, tick, tick - period)
                    if alike(before, change):
                        expect(state, tick, tick + period, 0.5 * (before + change))
            state[USUAL] += (abs(change) - state[USUAL]) / min(state[COUNT], max(MEMORY, spec[SEASON]))
        state[COUNT], state[LAST], state[LAST_TICK] = state[COUNT] + 1.0, y, tick
    if state[NEXT_DUE] <= tick:
        state[NEXT_DUE] = tick + WEEK * season
        for i in range(MOST_EXPECTED):
            if tick < state[EXPECTED + i * EXPECTED_CELLS + DUE] < state[NEXT_DUE]:
                state[NEXT_DUE] = state[EXPECTED + i * EXPECTED_CELLS + DUE]


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if state[LAST_TICK] != tick or state[DOUBT] or not state[COUNT]:
        return
    size = expected_size(state, tick + 1) if state[NEXT_DUE] == tick + 1 else 0.0
    if size:
        mean[0] = state[LAST] + (0.0 if is_day_off(state, spec, tick, tick + 1, size) else size)
    elif state[LAST_DUE] == tick:  # The models that smooth are still thrown.
        change = change_at(state, spec, tick, tick + 1 - WEEK * int(spec[SEASON]))
        mean[0] = state[LAST] + (0.0 if isnan(change) else change)


def recurring_events(name: str, season: int) -> Node:
    """Must be a top node, since it reads the series' own history."""
    size = EXPECTED + MOST_EXPECTED * EXPECTED_CELLS
    return Node(name, update, forecast, size, period=season, prior=12.0, levels=(LAST,))
