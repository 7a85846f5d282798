"""How far off each outside source has been, for each range of distance at which it has forecast."""

from math import isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.engine.parts import plan
from aftercast.engine.parts.plan import BY_RANGE, FIELDS, RANGES, REGRESSORS, STATE_AT
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part
from aftercast.models.external import OFFERED, PRESENT

PART = "errors by distance of {}"

# One range's errors: their number, their mean size, and the largest, which fades.
COUNT, USUAL, LARGEST, CELLS = range(4)
#: The mean is of about so many errors, and one counts for at most CLIP usual ones.
MEMORY, CLIP = 64.0, 10.0

(SOURCE_ERRORS_AT,) = layout_cells(__name__, 1)


def lay_out(layout: Layout) -> None:
    layout[SOURCE_ERRORS_AT] = layout.size
    for leaf in layout.leaves:
        if leaf.source:
            layout.add_part(Part(PART.format(leaf.source), len(RANGES) * CELLS))


@helper
def track(errors: Cells, error: float) -> None:
    errors[COUNT] = min(errors[COUNT] + 1.0, MEMORY)
    errors[LARGEST] = max(errors[LARGEST] * (1.0 - 0.1 / MEMORY), error)
    if errors[COUNT] > 4.0 and errors[USUAL]:
        error = min(error, CLIP * errors[USUAL])
    errors[USUAL] += (error - errors[USUAL]) / errors[COUNT]


@helper
def score_sources(block: Cells, layout: Cells, row: int, y: float) -> None:
    """Score what was planned in this row, if it is not −1. An offer counts as made one step ahead."""
    errors = at(block, layout[SOURCE_ERRORS_AT])
    for k in range(int(layout[REGRESSORS]), int(layout[FIELDS])):
        model = at(block, plan.field_of(layout, k)[STATE_AT])
        for within in range(len(RANGES) if row >= 0 else 1):
            forecast = plan.cells_of(block, layout, k, row)[BY_RANGE + within] if row >= 0 else nan
            if not within and model[PRESENT]:
                forecast = model[OFFERED]
            if not isnan(forecast):
                track(at(errors, within * CELLS), abs(y - forecast))
        errors = at(errors, len(RANGES) * CELLS)
