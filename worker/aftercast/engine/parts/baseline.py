"""A value's baseline: what it would have been without its regressors' effect.

    value = baseline · (1 + share) + amount

The record, the screen, the bank and the detector deal in baselines. Pending forecasts, errors and the header
deal in values. Without regressors the two are the same.
"""

from math import nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at, cells_at
from aftercast.engine.state.header import VALUE
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells
from aftercast.engine.state.stored_layout import Part

(
    BASELINE_AT,  # the latest one
    EFFECTS,  # address of an `Effect` for each step that was last forecast or learned; 0 without regressors
) = layout_cells(__name__, 2)

#: The share, the amount, and the mean error that comes of not knowing a regressor.
Effect = tuple[float, float, float]
EFFECT_CELLS = 3


def lay_out(layout: Layout) -> None:
    layout[BASELINE_AT] = VALUE
    if layout.profile.regressors:
        layout[BASELINE_AT] = layout.add_part(Part("latest baseline", 1))
        layout.add_scratch("effects", EFFECTS, 0, EFFECT_CELLS)


@helper
def latest_baseline(block: Cells, layout: Cells) -> float:
    return block[int(layout[BASELINE_AT])]


@helper
def effect_of(layout: Cells, h: int) -> Effect:
    if not layout[EFFECTS]:
        return 0.0, 0.0, 0.0
    effect = at(cells_at(layout[EFFECTS]), h * EFFECT_CELLS)
    return effect[0], effect[1], effect[2]


@helper
def as_value(baseline: float, effect: Effect) -> float:
    return baseline * (1.0 + effect[0]) + effect[1]


@helper
def as_baseline(value: float, effect: Effect) -> float:
    """NaN for a step that a regressor closes."""
    return (value - effect[1]) / (1.0 + effect[0]) if effect[0] > -1.0 else nan
