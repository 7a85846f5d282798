"""Find a series' pending forecasts. Distance h looks h + 1 steps ahead, and keeps h + 1 in a ring."""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.state.cells import DISTANCE_CELLS, DISTANCES_FROM, MEANS, PENDING_AT, PENDING_CELLS


@helper
def distance_of(layout: Cells, h: int) -> Cells:
    return at(layout, layout[DISTANCES_FROM] + h * DISTANCE_CELLS)


@helper
def pending_for(block: Cells, layout: Cells, h: int, tick: int) -> Cells:
    return at(
        block, distance_of(layout, h)[PENDING_AT] + (tick % (h + 1) if h else 0) * layout[PENDING_CELLS]
    )


@helper
def rule_output(pending: Cells, models: int, rule: int) -> Cells:
    """A rule's forecast, followed by its weights."""
    return at(pending, MEANS + 2 * models + rule * (models + 1))
