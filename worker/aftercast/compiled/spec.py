"""A node's `spec`: the cells that describe one model, transform or rule to compiled code.

Specs are constant, and shared by all the series of a layout. A node's spec ends with its parameters, and
its children's specs follow it.
"""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at, prefetch, widened

(
    UPDATE,  # address of the kernel that learns
    FORECAST,  # address of the kernel that forecasts, or that combines
    STATE,  # where the node's state starts in the series' block
    SIZE,  # cells of state
    KEPT,  # leading cells of state: a model's fitted parameters, or what a rule shares between models
    LENGTH,  # cells in this spec, parameters included
    SPAN,  # cells in this spec and its descendants'
    WIDTH,  # models that the node forecasts for, or combines
    STEADY,  # 1 in a top node that learns a value's tempered form; see `engine/parts/screen.py`
    MULTIPLIES,  # 1 in a top node that needs positive values
    SEASON,  # the series' season, unless the node has its own
    HORIZON,  # steps that a model forecasts; the step that a rule combines
    SCRATCH,  # address of the node's working cells, which keep nothing between calls
    HISTORY,  # where the series' record, a ring of its recent values, starts in its block
    CAPACITY,  # cells in that ring
    PREFETCH,  # address of a cell that holds the next address to prefetch, or 0
    PARAMS,  # the first parameter
) = range(17)


@helper
def block_of(state: Cells, spec: Cells) -> Cells:
    """The whole block of the series that `state` belongs to."""
    return at(widened(state), -spec[STATE])


@helper
def prefetch_next(spec: Cells) -> None:
    """Start loading three more cache lines of the next entry's block, if it is another series'.

    With many series, a block is rarely in the processor's cache. Asking for all of it at once would stall,
    so each model's turn asks for a little.
    """
    address = cells_at(spec[PREFETCH])
    if address[0]:
        for line in range(3):
            prefetch(at(cells_at(address[0]), 8 * line))
        address[0] += 3 * 64


@helper
def fill(cells: Cells, count: int, value: float) -> None:
    for i in range(count):
        cells[i] = value


@helper
def insert(ordered: Cells, count: int, value: float) -> None:
    """Put a value among `count` that ascend."""
    while count and ordered[count - 1] > value:
        ordered[count], count = ordered[count - 1], count - 1
    ordered[count] = value
