"""What the batch fits share: a search for parameters, and a change of units."""

from collections.abc import Callable, Sequence

import numpy as np

from aftercast.compiled.arrays import Floats

#: The search ends when the grid's spacing is this share of each parameter's range.
PRECISION = 1e-4
MAX_ROUNDS = 60


def minimise(loss: Callable[[Floats], Floats], bounds: Sequence[tuple[float, float]], points: int) -> Floats:
    """The best point of a grid with `points` to a side, refined on ever finer grids around the best so far.

    `loss` scores each row of an array of candidates. A parameter whose bounds are equal is fixed.
    """
    low, high = np.array(bounds, dtype=np.float64).T
    axes = [np.linspace(a, b, points) for a, b in bounds]
    spacing, least = 1.0 / (points - 1), np.inf
    for _ in range(MAX_ROUNDS):
        grid = np.meshgrid(*map(np.unique, axes), indexing="ij")
        candidates = np.column_stack([axis.ravel() for axis in grid])
        losses = np.nan_to_num(loss(candidates), nan=np.inf, posinf=np.inf)
        if not np.isfinite(losses.min()):
            raise ValueError("no parameters give a finite error")
        best: Floats = candidates[losses.argmin()]
        if not losses.min() < least < np.inf:
            spacing /= 2
        least = losses.min()
        if spacing < PRECISION:
            break
        axes = list(np.clip(best + np.outer([-spacing, 0, spacing], high - low), low, high).T)
    return best


def standardised(values: Floats) -> tuple[Floats, float, float]:
    """(values − origin)/scale, the origin and the scale. A constant series gives zeros and a scale of 0."""
    first = values[~np.isnan(values)][0]
    origin = float(first + np.nanmean(values - first))
    scale = float(np.nanmax(np.abs(values - origin)))
    return (values - origin) / (scale or 1.0), origin, scale
