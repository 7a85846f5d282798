"""The floor and the ceiling that a series' forecasts keep to."""

from math import inf, isnan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.engine.state.cells import CEILING, FLOOR, NEGATIVE, VALUE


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
