"""A transform that takes the season out, so that plain smoothers can forecast a seasonal series.

The indices come from `decompose.py`, over the series' recent values. While those still reach back to the
start of the series, the indices are rebuilt at growing intervals and the children learn it all again.
Later, each new decomposition is blended into the indices and the children carry on.
"""

from math import expm1, isnan, log, nan

from aftercast.compiled.counts import ANY, whole
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.compiled.record import history_at
from aftercast.compiled.spec import HORIZON, LENGTH, PARAMS, SCRATCH, SEASON, SIZE, WIDTH, block_of
from aftercast.models.base import Node
from aftercast.models.positive import rest
from aftercast.models.transforms.decompose import decompose, scratch_cells
from aftercast.models.tree import forecast_children, restart, update_children

READY, FIRST_TICK, NEXT_TICK, REST, INDICES = range(5)
MULTIPLY, WINDOW, DOUBT = range(PARAMS, PARAMS + 3)

#: A young series is decomposed again when it has grown by this share, or by a season if that is more.
GROWTH = 0.15
#: The weight of a new decomposition in an old series' indices.
BLEND = 0.5
#: A multiplicative index is found on logs, kept within this bound, and stored as the factor less one.
LARGEST_LOG = 4.0


@helper
def adjusted(state: Cells, spec: Cells, tick: int, y: float) -> float:
    index = state[INDICES + tick % int(spec[SEASON])]
    return y / (1.0 + index) if spec[MULTIPLY] else y - index


@helper
def rebuild(state: Cells, spec: Cells, tick: int) -> bool:
    """Decompose the recent values. True if the children have learned them again, the newest included."""
    period, age = int(spec[SEASON]), tick - whole(state[FIRST_TICK], ANY) + 1
    count = min(age, int(spec[WINDOW]))
    if count < 2 * period:
        return False
    first, young = tick - count + 1, age == count or not state[READY]
    state[NEXT_TICK] = tick + max(period, GROWTH * count if age == count else count // 2)
    index = cells_at(spec[SCRATCH])
    values = at(index, period)
    for i in range(count):
        values[i] = history_at(state, spec, first + i)
        if spec[MULTIPLY]:
            values[i] = log(values[i] / history_at(state, spec, tick)) if values[i] > 0.0 else nan
    if not decompose(values, count, period, spec[DOUBT], index):
        return False
    for phase in range(period):
        cell = INDICES + (first + phase) % period
        found = expm1(min(max(index[phase], -LARGEST_LOG), LARGEST_LOG)) if spec[MULTIPLY] else index[phase]
        state[cell] += (1.0 if young else BLEND) * (found - state[cell])
    if young:
        state[READY] = 1.0
        restart(block_of(state, spec), spec, int(spec[LENGTH]))
        for then in range(first, tick + 1):
            update_children(state, spec, then, adjusted(state, spec, then, history_at(state, spec, then)))
    return young


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    state[READY] *= spec[SIZE] > INDICES  # Whatever was stored, a young series has no indices to read.
    if spec[MULTIPLY]:
        y = rest(at(state, REST), spec, y)
    if not isnan(y):
        if not state[FIRST_TICK]:
            state[FIRST_TICK], state[NEXT_TICK] = tick, tick + 2 * spec[SEASON] - 1
        if tick >= state[NEXT_TICK] and not state[REST] and rebuild(state, spec, tick):
            return
    if state[READY]:
        update_children(state, spec, tick, adjusted(state, spec, tick, y))


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if not state[READY] or state[REST] or spec[SIZE] == INDICES:
        return
    forecast_children(state, spec, tick, mean, variance)
    horizon = int(spec[HORIZON])
    for h in range(horizon):
        index = state[INDICES + (tick + 1 + h) % int(spec[SEASON])]
        factor, offset = (1.0 + index, 0.0) if spec[MULTIPLY] else (1.0, index)
        for k in range(int(spec[WIDTH])):
            mean[k * horizon + h] = mean[k * horizon + h] * factor + offset
            variance[k * horizon + h] *= factor * factor


def deseasoned(name: str, season: int, *children: Node, multiply: bool) -> Node:
    """Must be a top node, since it reads the series' own history."""
    window = max(96, 4 * season)
    return Node(
        name,
        update,
        forecast,
        INDICES + season,
        # Where both forms are in a bank, the bolder multiplicative one and the warier other differ usefully.
        (multiply, window, 0.7 if multiply else 1.0),
        children,
        scratch=season + scratch_cells(window, season),
        history=window,
        period=season,
        used_by=lambda _: INDICES,  # The first decomposition needs two seasons.
        multiplicative=multiply,
    )
