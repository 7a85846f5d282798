"""Regressors' effects on a step. `review.py` learns them from the record.

A regressor's effect is a weighted sum of *terms*, which are all 0 while it stays at its reference value: a
line, a curve, the line again as it varies over the season, and what lingers of its latest values. It has one
set of weights for an effect that is added, and one for an effect on the logarithm, which multiplies. The two
are averaged:

    share = MULTIPLIED · (exp(Σ logs) − 1)        amount = LIFT · share + (1 − MULTIPLIED) · Σ added
"""

from math import cos, expm1, isnan, nan, pi, sin, sqrt

from aftercast.compiled.counts import whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.spec import fill, insert
from aftercast.engine.parts import plan
from aftercast.engine.parts.baseline import Effect
from aftercast.engine.parts.plan import REGRESSORS, STATE_AT, regressor_part
from aftercast.engine.parts.record import GIVEN_CAPACITY, given_at
from aftercast.engine.profile import MAX_SEASON
from aftercast.engine.state.header import COUNT, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part
from aftercast.models import external
from aftercast.models.external import OFFERED, PRESENT

PART = "regressors"

(
    NEXT_REVIEW,  # the count at which it is due
    UNTRIED,  # 1 if a value has been withheld for an untried regressor since the last
    SEASON,  # the series' at the last review; 0 before the first
    RATE,  # of the running means
    MULTIPLIED,
    LIFT,  # what is added to a value before its logarithm is taken
    CELLS,
) = range(7)

KNOTS, WAVES = 7, 4
LINE, LINGERING, FIRST_WAVE = range(3)
FIRST_KNOT = FIRST_WAVE + WAVES
TERMS = FIRST_KNOT + KNOTS

# One regressor, after the cells in which it takes an offer.
(
    LAST,  # its latest value, and the running mean up to that
    SMOOTH,
    IF_MISSING,  # one of the three below
    USUAL,
    REFERENCE,
    GAIN,  # the line's slope
    TRIED_FROM,  # outside these, nothing is known of its effect
    TRIED_TO,
    CLOSES,  # 1 + the value at which the series is 0, or 0 for none
    NEAR_MISS,  # the mean error that comes of not knowing it one step ahead, and far ahead
    FAR_MISS,
    KNOTS_AT,  # the curve's, ascending
) = range(external.CELLS, external.CELLS + 12)
ADDED = KNOTS_AT + KNOTS
LOGS = ADDED + TERMS
REGRESSOR_CELLS = LOGS + TERMS
AS_USUAL, AS_LAST, AS_IN_SEASON = range(3)

#: A missing value that goes by the season is the median of so many seasons.
SEASONS = 3
#: The line goes on beyond the values that were seen, by this share of their range.
BEYOND = 0.2
#: No effect multiplies or divides by more than e to this power.
MOST_LOGS = 7.0
#: The first review's count.
FIRST_REVIEW = 8

(
    REGRESSORS_AT,  # 0 if there are none
    WORK,  # address of room for TERMS cells, and then for each regressor's LAST and SMOOTH at a step ahead
) = layout_cells(__name__, 2)


def lay_out(layout: Layout) -> None:
    if names := layout.profile.regressors:
        layout[REGRESSORS_AT] = layout.add_part(Part(PART, CELLS))
        for name in names:
            layout.add_part(Part(regressor_part(name), REGRESSOR_CELLS))
        layout.add_scratch("regressors", WORK, TERMS + 2 * len(names))


@helper
def review_is_due(block: Cells, layout: Cells) -> bool:
    return block[COUNT] >= max(block[int(layout[REGRESSORS_AT]) + NEXT_REVIEW], FIRST_REVIEW)


@helper
def regressor_of(block: Cells, layout: Cells, k: int) -> Cells:
    return at(block, plan.field_of(layout, k)[STATE_AT])


@helper
def stand_in(block: Cells, layout: Cells, k: int, tick: int, last: float) -> float:
    """What a regressor is taken to be at a tick at which it is missing."""
    state, found, count = regressor_of(block, layout, k), cells_at(layout[WORK]), 0
    season, newest = whole(block[int(layout[REGRESSORS_AT]) + SEASON], MAX_SEASON), int(block[TICK])
    if state[IF_MISSING] == AS_IN_SEASON and season:
        nearest = tick - season * max((tick - newest + season - 1) // season, 1)
        oldest = max(nearest - SEASONS * season, newest - int(layout[GIVEN_CAPACITY]), 0)
        for earlier in range(nearest, oldest, -season):
            if not isnan(given_at(block, layout, 1 + k, earlier)[0]):
                insert(found, count, given_at(block, layout, 1 + k, earlier)[0])
                count += 1
    return found[(count - 1) // 2] if count else last if state[IF_MISSING] == AS_LAST else state[USUAL]


@helper
def add_curve(state: Cells, x: float, sign: float, terms: Cells) -> None:
    """The curve is straight between its knots, and flat beyond them. Its terms are the knots' weights."""
    knots, above = at(state, KNOTS_AT), 1
    while above < KNOTS - 1 and knots[above] < x:
        above += 1
    width = knots[above] - knots[above - 1]
    share = min(max((x - knots[above - 1]) / width, 0.0), 1.0) if width > 0.0 else 1.0
    terms[FIRST_KNOT + above - 1] += sign * (1.0 - share)
    terms[FIRST_KNOT + above] += sign * share


@helper
def write_terms(shared: Cells, state: Cells, tick: int, x: float, memory: Cells, terms: Cells) -> None:
    """`memory` has LAST and SMOOTH, and moves on to this step."""
    low, high = state[KNOTS_AT], state[KNOTS_AT + KNOTS - 1]
    low, high = low - BEYOND * (high - low), high + BEYOND * (high - low)
    memory[0], x = x, min(max(x, low), high) if low < high else x
    memory[1] += shared[RATE] * (x - memory[1])
    fill(terms, TERMS, 0.0)
    terms[LINE], terms[LINGERING] = state[GAIN] * (x - state[REFERENCE]), state[GAIN] * (memory[1] - x)
    if shared[SEASON] >= WAVES:
        angle = 2.0 * pi * (tick % shared[SEASON]) / shared[SEASON]
        for i in range(WAVES):
            wave = cos((1 + i // 2) * angle) if i % 2 else sin((1 + i // 2) * angle)
            terms[FIRST_WAVE + i] = terms[LINE] * wave
    add_curve(state, x, 1.0, terms)
    add_curve(state, state[REFERENCE], -1.0, terms)


@helper
def given_for(block: Cells, layout: Cells, k: int, row: int, h: int) -> float:
    """A regressor's value at a step ahead, whose row of the plan is given. NaN if it is missing."""
    state = regressor_of(block, layout, k)
    if state[PRESENT] and not h:
        return state[OFFERED]
    return plan.cells_of(block, layout, k, row)[0] if row >= 0 else nan


@helper
def effect_ahead(block: Cells, layout: Cells, row: int, h: int, past_plan: bool) -> Effect:
    """The effect on a step ahead. Ask for them in order, from h = 0."""
    shared, terms, tick = at(block, layout[REGRESSORS_AT]), cells_at(layout[WORK]), int(block[TICK]) + 1 + h
    added = logs = misses = 0.0
    closed = False
    for k in range(int(layout[REGRESSORS])):
        state, memory, x = (
            regressor_of(block, layout, k),
            at(terms, TERMS + 2 * k),
            given_for(block, layout, k, row, h),
        )
        if not h:
            memory[0], memory[1] = state[LAST], state[SMOOTH]
        if isnan(x):
            x = stand_in(block, layout, k, tick, memory[0])
            misses += past_plan * min(state[FAR_MISS], state[NEAR_MISS] * sqrt(h + 1.0)) ** 2
        closed |= state[CLOSES] > 0.0 and x == state[CLOSES] - 1.0
        write_terms(shared, state, tick, x, memory, terms)
        for i in range(TERMS):
            added, logs = added + state[ADDED + i] * terms[i], logs + state[LOGS + i] * terms[i]
    share = shared[MULTIPLIED] * expm1(min(max(logs, -MOST_LOGS), MOST_LOGS))
    amount = shared[LIFT] * share + (1.0 - shared[MULTIPLIED]) * added
    if closed:
        return -1.0, 0.0, 0.0
    return (share, amount, sqrt(misses)) if abs(share) + abs(amount) + misses < 1e300 else (0.0, 0.0, 0.0)


@helper
def remember_given(block: Cells, layout: Cells, row: int, y: float) -> bool:
    """After `effect_ahead` for the next tick: keep its value and its regressors. True if one is untried."""
    shared, tick, untried = at(block, layout[REGRESSORS_AT]), int(block[TICK]) + 1, False
    given_at(block, layout, 0, tick)[0] = y
    for k in range(int(layout[REGRESSORS])):
        state, memory = regressor_of(block, layout, k), at(cells_at(layout[WORK]), TERMS + 2 * k)
        x = given_at(block, layout, 1 + k, tick)[0] = given_for(block, layout, k, row, 0)
        state[PRESENT], state[LAST], state[SMOOTH] = 0.0, memory[0], memory[1]
        untried |= shared[SEASON] > 0.0 and (x < state[TRIED_FROM] or x > state[TRIED_TO])
        if state[CLOSES] > 0.0 and x == state[CLOSES] - 1.0 and abs(y) > 0.0:  # It was not closed after all.
            shared[NEXT_REVIEW] = 0.0
    if untried:
        shared[NEXT_REVIEW], shared[UNTRIED] = 0.0, 1.0
    return untried


@kernel
def fill_in(
    block: Cells, layout: Cells, k: int, ticks: Cells, values: Cells, count: int, last: float
) -> None:
    """Put stand-ins in place of a regressor's missing values, at these ticks in order."""
    for i in range(count):
        last = values[i] = stand_in(block, layout, k, int(ticks[i]), last) if isnan(values[i]) else values[i]


@kernel
def terms_kernel(
    shared: Cells, state: Cells, ticks: Cells, values: Cells, count: int, memory: Cells, out: Cells
) -> None:
    """A row of TERMS for each of a regressor's values."""
    for i in range(count):
        write_terms(shared, state, int(ticks[i]), values[i], memory, at(out, i * TERMS))
