"""How multiplicative and log models sleep on values that are not positive."""

from math import nan

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.compiled.spec import SEASON

#: A model wakes after a whole season of positive values, and after no fewer than this.
SHORTEST_REST = 8.0


@helper
def rest(remaining: Cells, spec: Cells, y: float) -> float:
    """Count down the steps that the model must sleep. Returns y, or NaN (missing) if y is not positive."""
    if y <= 0.0:
        remaining[0] = max(spec[SEASON], SHORTEST_REST)
        return nan
    if remaining[0] and y > 0.0:
        remaining[0] -= 1.0
    return y
