"""Counters: a running total's observation is its increase per step. A fall is a restart from 0."""

from math import inf

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part

PART = "counter"

(
    STARTED,  # 1 after the first reading
    TOTAL,  # the latest reading
    FIRST_TOTAL,  # the first reading, which a backfill joins its history to
    FIRST_TIME,  # in microseconds, or NaN
    CELLS,
) = range(5)

#: 0 unless the values are running totals.
(COUNTER_AT,) = layout_cells(__name__, 1)


def lay_out(layout: Layout) -> None:
    if layout.profile.counter:
        layout[COUNTER_AT] = layout.add_part(Part(PART, CELLS))


@helper
def start(state: Cells, total: float, ts: float) -> None:
    state[STARTED], state[TOTAL], state[FIRST_TOTAL], state[FIRST_TIME] = 1.0, total, total, ts


@helper
def increase(state: Cells, total: float) -> float:
    """Since the reading before."""
    before, state[TOTAL] = state[TOTAL], total
    return total - before if total >= before else max(total, 0.0)


@helper
def steps_in(span: float, step: float) -> float:
    """The steps that an increase is spread over, while the clock does not yet count missing ones."""
    return max((span / step + 0.5) // 1.0, 1.0) if step and span < inf else 1.0
