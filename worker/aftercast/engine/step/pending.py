"""Find a series' pending forecasts. Distance h looks h + 1 steps ahead, and keeps a few of them in a ring."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.state.cells import (
    DISTANCE_CELLS,
    DISTANCES_FROM,
    MEANS,
    PENDING_AT,
    PENDING_CELLS,
    SLOTS,
    SPACING,
)


@helper
def distance_of(layout: Cells, h: int) -> Cells:
    return at(layout, layout[DISTANCES_FROM] + h * DISTANCE_CELLS)


@helper
def pending_for(block: Cells, layout: Cells, h: int, tick: int) -> Cells:
    """The slot where a forecast for this tick belongs. Its TARGET tells whether it holds one."""
    distance = distance_of(layout, h)
    slot = tick // int(distance[SPACING]) % int(distance[SLOTS]) if h else 0
    return at(block, distance[PENDING_AT] + slot * layout[PENDING_CELLS])


@helper
def rule_output(pending: Cells, models: int, rule: int) -> Cells:
    """A rule's forecast, followed by its weights."""
    return at(pending, MEANS + 2 * models + rule * (models + 1))
