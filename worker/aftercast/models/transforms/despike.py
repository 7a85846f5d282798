"""A transform that clips one-off spikes, and lets a lasting jump through on its second value.

A value is clipped to within LIMIT typical changes of the one before it. If the next value is as far out
on the same side, the series has moved, and it passes unchanged.
"""

from math import isnan, sqrt

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.models.base import Node
from aftercast.models.tree import forecast_children, update_children

COUNT, LAST, SQUARE, SIDE, CELLS = range(5)

LIMIT = 5.0
#: Changes seen before anything is clipped, and the number that the typical change is taken over.
WARM_UP, MEMORY = 6.0, 100.0


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not isnan(y):
        change = y - state[LAST] if state[COUNT] else 0.0
        bound, side, passed = LIMIT * sqrt(state[SQUARE]), 0.0, y
        if state[COUNT] > WARM_UP and abs(change) > bound:
            side = 1.0 if change > 0.0 else -1.0
            if side != state[SIDE]:
                passed = state[LAST] + side * bound
            else:
                side = 0.0
            # After a constant run there is no typical change, so the first one sets it.
            change = bound if bound else change
        if state[COUNT]:
            state[SQUARE] += (change * change - state[SQUARE]) / min(state[COUNT], MEMORY)
        state[COUNT] += 1.0
        state[SIDE] = side
        if not side:
            state[LAST] = y
        y = passed
    update_children(state, spec, tick, y)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    forecast_children(state, spec, tick, mean, variance)


def despiked(name: str, *children: Node) -> Node:
    return Node(name, update, forecast, CELLS, children=children, levels=(LAST,))
