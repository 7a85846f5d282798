"""The combined forecast's interval, calibrated online to the coverage that it achieves.

    half-width = z · exp(adjustment) · (recent error + the models' disagreement)

Each bound has its own adjustment, which rises after a miss and sinks otherwise, so that misses settle at
the rate asked for (quantile tracking; Gibbs & Candès 2021, on a log scale).
"""

from math import exp, sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells

COUNT, ERROR, BELOW, ABOVE, CELLS = range(5)

MEMORY = 30.0
#: One error counts for at most this many recent ones.
CLIP = 8.0
RATE = 0.15
LIMIT = 4.0
#: The standard deviation of a normal variable over its mean absolute value.
SPREAD = 1.2533


@helper
def bounds(state: Cells, z: float, forecast: float, disagreement: float) -> tuple[float, float]:
    """Until there is an error to go by, the forecast's own size stands in for one."""
    if not state[COUNT]:
        half = max(abs(forecast), z * disagreement)
        return forecast - half, forecast + half
    half = z * SPREAD * sqrt(state[ERROR] ** 2 + disagreement**2) * (1.0 + 2.0 / state[COUNT])
    return forecast - half * exp(state[BELOW]), forecast + half * exp(state[ABOVE])


@helper
def calibrate(
    state: Cells, level: float, ahead: int, forecast: float, lower: float, upper: float, y: float
) -> None:
    """Errors `ahead` steps out overlap, so each is worth only that share of a fresh one."""
    tail, error = 0.5 * (1.0 - level), abs(y - forecast)
    if state[COUNT] and upper > lower:
        state[BELOW] = min(max(state[BELOW] + RATE / ahead * ((y < lower) - tail), -LIMIT), LIMIT)
        state[ABOVE] = min(max(state[ABOVE] + RATE / ahead * ((y > upper) - tail), -LIMIT), LIMIT)
    if state[COUNT] > 4.0 and state[ERROR]:
        error = min(error, CLIP * max(state[ERROR], 0.25 * (upper - lower)))
    state[COUNT] += 1.0
    state[ERROR] += (error - state[ERROR]) / min(state[COUNT], MEMORY * ahead)
