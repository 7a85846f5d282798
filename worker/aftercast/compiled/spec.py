"""The spec, `spec`, that describes one model, transform or rule to compiled code.

Records are constant and shared by all the series of a layout. A node's spec is followed by its
parameters, and then by its children's specs.
"""

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at, prefetch

(
    UPDATE,  # address of the kernel that learns
    FORECAST,  # address of the kernel that forecasts, or that combines
    STATE,  # where the node's state starts in the series' block
    SIZE,  # cells of state
    KEPT,  # leading cells of state: a model's fitted parameters, or what a rule shares between models
    LENGTH,  # cells in this spec, parameters included
    SPAN,  # cells in this spec and its descendants'
    WIDTH,  # models that the node forecasts for, or combines
    SEASON,  # the series' season
    HORIZON,  # steps that a model forecasts; the step that a rule combines
    SCRATCH,  # address of the node's working cells, which keep nothing between calls
    HISTORY,  # where the series' ring of recent values starts in its block
    CAPACITY,  # cells in that ring
    PREFETCH,  # address of the cell that says where `prefetch_next` goes on
    PARAMS,  # the first parameter
) = range(15)


@helper
def block_of(state: Cells, spec: Cells) -> Cells:
    """The whole block of the series that `state` belongs to."""
    return at(state, -spec[STATE])


@helper
def history_at(state: Cells, spec: Cells, tick: int) -> float:
    """The series' value, untransformed, at one of its last `CAPACITY` ticks; NaN if it was missing."""
    return block_of(state, spec)[int(spec[HISTORY]) + tick % int(spec[CAPACITY])]


@helper
def prefetch_next(spec: Cells) -> None:
    """Start loading three more cache lines of the next entry's block, if it is another series'.

    Among many series each block is far from the cache. Asking for all of it at once only stalls.
    """
    ahead = cells_at(spec[PREFETCH])
    if ahead[0]:
        for line in range(3):
            prefetch(at(cells_at(ahead[0]), 8 * line))
        ahead[0] += 3 * 64


@helper
def fill(cells: Cells, count: int, value: float) -> None:
    for i in range(count):
        cells[i] = value
