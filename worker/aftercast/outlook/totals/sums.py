"""From an outlook's steps to the totals of its periods."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.outlook.distribution import bound_level
from aftercast.outlook.result import OutlookColumns
from aftercast.outlook.totals.dependence import Dependence
from aftercast.outlook.totals.draws import DRAWS, drawn_totals, kept_shares


def totals_of(
    outlook: OutlookColumns,
    grid: Floats,
    starts: NDArray[np.int64],
    dependence: Dependence,
    distances: Floats,
) -> OutlookColumns:
    """`grid` has each step's distribution. A period of one step keeps that step's own numbers."""
    levels = [0.5, bound_level(outlook.level, -1), bound_level(outlook.level, 1), *outlook.quantiles]
    table = np.array([outlook.forecast, outlook.lower, outlook.upper, *outlook.quantiles.values()])[:, starts]
    counts = np.diff(starts, append=len(outlook))
    places, ranks = np.array(levels) * DRAWS - 0.5, np.arange(DRAWS, dtype=float)
    kept = kept_shares(grid, starts).tolist()
    for period in np.flatnonzero(counts > 1).tolist():
        own = slice(starts[period], starts[period] + counts[period])
        correlation = dependence.correlation(int(distances[own].min()), int(distances[own].max()))
        table[:, period] = np.interp(places, ranks, drawn_totals(grid[own], correlation, kept[period]))
    effects = outlook.effects and {
        name: np.add.reduceat(part, starts) for name, part in outlook.effects.items()
    }
    return replace(
        outlook,
        ts=outlook.ts[starts],
        forecast=table[0],
        lower=table[1],
        upper=table[2],
        quantiles=dict(zip(outlook.quantiles, table[3:], strict=True)),
        mean=np.add.reduceat(outlook.mean, starts),
        ticks=outlook.ticks[starts],
        effects=effects,
        counts=counts,
    )
