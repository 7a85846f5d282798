"""A time zone in compiled code: a count, the instants at which its offset changes, and then the offsets."""

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells
from aftercast.entries.zones import transitions


def zone_table(name: str | None) -> list[float]:
    """Without a name it is UTC."""
    starts, offsets = transitions(name) if name else ([-np.inf], [0.0])
    return [len(starts), *starts, *offsets]


@helper
def offset_at(zone: Cells, time: float) -> float:
    count = int(zone[0])
    low, high = 0, count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if zone[1 + middle] <= time else (low, middle)
    return zone[1 + count + low]


@helper
def to_utc(zone: Cells, local: float) -> float:
    return local - offset_at(zone, local - offset_at(zone, local))


def offsets_at(name: str | None, times: Floats) -> Floats:
    """`offset_at` for Python, and for many times at once."""
    if name is None:
        return np.zeros(len(times))
    starts, offsets = transitions(name)
    return np.asarray(offsets[np.searchsorted(starts, times, "right") - 1])
