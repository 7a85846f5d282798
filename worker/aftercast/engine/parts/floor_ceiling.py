"""The floor and the ceiling that a series' forecasts keep to."""

from math import inf, isnan, nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.state.header import NEGATIVE, VALUE
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.part_list import layout_cells

#: The floor is NaN if the profile sets none.
FLOOR, CEILING = layout_cells(__name__, 2)


def lay_out(layout: Layout) -> None:
    layout[FLOOR] = nan if layout.profile.floor is None else layout.profile.floor
    layout[CEILING] = inf if layout.profile.ceiling is None else layout.profile.ceiling


@helper
def limits_of(block: Cells, layout: Cells) -> tuple[float, float]:
    """Without a floor in the profile, a series that has never been negative has one of 0."""
    if not isnan(layout[FLOOR]):
        return layout[FLOOR], layout[CEILING]
    signed = block[NEGATIVE] or block[VALUE] < 0.0 or layout[CEILING] <= 0.0
    return -inf if signed else 0.0, layout[CEILING]


@helper
def limited(x: float, limits: tuple[float, float]) -> float:
    """NaN stays NaN."""
    floor, ceiling = limits
    return floor if x < floor else ceiling if x > ceiling else x
