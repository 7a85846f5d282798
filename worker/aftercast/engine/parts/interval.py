"""The combined forecast's interval, calibrated online to the coverage that it achieves.

    half-width = z · exp(adjustment) · (usual error + latest errors + the models' disagreement)

The usual error follows the series' size, so a growing series gets a growing interval. Each bound has its
own adjustment, which rises after a miss and sinks otherwise, so that misses settle at the rate asked for
(quantile tracking; Gibbs & Candès 2021, on a log scale).
"""

from math import exp, sqrt

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells

COUNT, USUAL, LATEST, SIZE, BELOW, ABOVE, CELLS = range(7)

#: The absolute errors that the two means are taken over.
USUAL_MEMORY, LATEST_MEMORY = 150.0, 3.0
#: What each term adds to the standard deviation.
OF_USUAL, OF_LATEST, OF_DISAGREEMENT = 0.68, 0.42, 0.17
#: A young series' interval is wider by the factor 1 + YOUTH / errors seen.
YOUTH = 2.0
#: One error counts for at most CLIP usual ones. WILD times the later ones, it does not count.
CLIP, WILD = 12.0, 1e4
#: Once the latest errors are this many usual ones, the change has lasted, and nothing is clipped.
LASTING = 15.0
#: How far a miss moves its own bound's adjustment, the other bound's share of that, and their limits.
RATE, SHARED, LOWEST, HIGHEST = 0.08, 0.5, -1.5, 4.0
#: The errors after which a far distance no longer leans on a nearer one.
ENOUGH = 16.0


@helper
def widths(state: Cells, z: float, forecast: float, disagreement: float) -> tuple[float, float]:
    """Below and above the forecast. Until there is an error to go by, its own size stands in for one."""
    if not state[COUNT]:
        half = max(abs(forecast), z * disagreement)
        return half, half
    # A series that moves about zero has errors as large as its values, and its size tells nothing.
    growth = min(max(abs(forecast) / state[SIZE], 0.5), 2.0) if state[SIZE] > 1.5 * state[USUAL] else 1.0
    spread = OF_USUAL * state[USUAL] * growth + OF_LATEST * state[LATEST] + OF_DISAGREEMENT * disagreement
    half = z * spread * (1.0 + YOUTH / state[COUNT])
    return half * exp(state[BELOW]), half * exp(state[ABOVE])


@helper
def borrowed(state: Cells, ahead: int, own: float, nearer: float) -> float:
    """One side's width while there are few errors: partly the step before's, grown as a random walk's."""
    trust = state[COUNT] / ENOUGH
    return trust * own + (1.0 - trust) * nearer * sqrt(ahead / (ahead - 1.0))


@helper
def track_misses(
    state: Cells,
    level: float,
    overlap: float,
    lower: float,
    upper: float,
    limits: tuple[float, float],
    y: float,
) -> None:
    """Move each bound's adjustment. The errors of steps further out `overlap`, and each counts for less."""
    if not (state[COUNT] and upper > lower):
        return
    # A bound that lies on the floor or the ceiling with the value could be no tighter. Its share of the
    # misses then goes to the other bound.
    floored, capped = max(lower, y) <= limits[0], min(upper, y) >= limits[1]
    tail, rate = (1.0 - level) * (1.0 if floored or capped else 0.5), RATE / overlap
    below, above = 0.0 if floored else (y < lower) - tail, 0.0 if capped else (y > upper) - tail
    state[BELOW] = min(max(state[BELOW] + rate * (below + SHARED * above), LOWEST), HIGHEST)
    state[ABOVE] = min(max(state[ABOVE] + rate * (above + SHARED * below), LOWEST), HIGHEST)


@helper
def track_sizes(state: Cells, ahead: int, overlap: float, forecast: float, y: float) -> None:
    """Take the value and its error into the running means."""
    error = abs(y - forecast)
    if state[COUNT] < USUAL_MEMORY and 0.0 < WILD * error < state[USUAL]:
        state[COUNT] = 0.0  # One of the first errors, which nothing could clip, was wild.
    if not state[USUAL]:
        state[COUNT] = min(state[COUNT], 4.0)  # A constant start gives no scale to go by.
    elif state[COUNT] > 4.0 and state[LATEST] < LASTING * state[USUAL]:
        error = min(error, CLIP * max(state[USUAL], state[LATEST]))
    size = min(abs(y), 4.0 * state[SIZE]) if state[SIZE] else abs(y)
    state[COUNT] += 1.0
    gain = 1.0 / min(state[COUNT], USUAL_MEMORY * overlap)
    state[USUAL] += gain * (error - state[USUAL])
    state[SIZE] += gain * (size - state[SIZE])
    state[LATEST] += (error - state[LATEST]) / min(state[COUNT], LATEST_MEMORY * ahead * overlap)
