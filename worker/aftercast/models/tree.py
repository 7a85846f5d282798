"""Drive a node's children: how transforms, and the engine itself, reach models."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, run
from aftercast.compiled.spec import (
    FORECAST,
    HORIZON,
    KEPT,
    LENGTH,
    SIZE,
    SPAN,
    STATE,
    UPDATE,
    WIDTH,
    block_of,
    prefetch_next,
)


@helper
def update_children(state: Cells, spec: Cells, tick: int, y: float) -> None:
    block = block_of(state, spec)
    offset, end = int(spec[LENGTH]), int(spec[SPAN])
    while offset < end:
        child = at(spec, offset)
        prefetch_next(spec)
        run(child[UPDATE], (at(block, child[STATE]), child, tick, y))
        offset += int(child[SPAN])


@helper
def forecast_children(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    """Model k's forecast of step tick + 1 + h goes to cell k·horizon + h."""
    block = block_of(state, spec)
    offset, end, cell = int(spec[LENGTH]), int(spec[SPAN]), 0
    while offset < end:
        child = at(spec, offset)
        prefetch_next(spec)
        run(child[FORECAST], (at(block, child[STATE]), child, tick, at(mean, cell), at(variance, cell)))
        cell += int(child[WIDTH] * child[HORIZON])
        offset += int(child[SPAN])


@helper
def restart(block: Cells, spec: Cells, offset: int) -> None:
    """Clear all but the fitted cells of the nodes whose specs lie from `offset` to the end of the span."""
    while offset < spec[SPAN]:
        node = at(spec, offset)
        for i in range(int(node[STATE] + node[KEPT]), int(node[STATE] + node[SIZE])):
            block[i] = 0.0
        offset += int(node[LENGTH])
