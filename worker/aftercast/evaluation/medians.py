"""Medians of many groups of numbers, in bounded memory."""

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats

#: A step is kept while step·_GOLDEN modulo 1 is below `share`. That samples evenly, whatever the season.
_GOLDEN = (5**0.5 - 1) / 2
_VALUE, _GROUP, _DRAW = range(3)


class Medians:
    """Exact up to `capacity` numbers in all. Beyond that, half the steps are dropped, as often as needed."""

    def __init__(self, capacity: int) -> None:
        #: The share of the steps that is kept.
        self.share = 1.0
        self._capacity = capacity
        self._chunks = [np.empty((0, 3))]
        self._size = 0

    def add(self, values: Floats, groups: Floats, steps: Floats) -> None:
        """`values` and `groups` have a row for each of `steps`. Values that are not finite are left out."""
        draws = np.broadcast_to((steps * _GOLDEN % 1)[:, None], values.shape)
        kept = np.isfinite(values) & (draws < self.share)
        self._chunks.append(np.column_stack([values[kept], groups[kept], draws[kept]]))
        self._size += len(self._chunks[-1])
        while self._size > self._capacity:
            self.share /= 2
            self._chunks = [np.concatenate([c[c[:, _DRAW] < self.share] for c in self._chunks])]
            self._size = len(self._chunks[0])

    def by(self, labels: NDArray[np.intp], count: int) -> Floats:
        """Pool the groups under `count` labels, and give each label's median. Group g has `labels[g]`."""
        kept = np.concatenate(self._chunks)
        label = labels[kept[:, _GROUP].astype(np.intp)]
        ordered = kept[np.lexsort((kept[:, _VALUE], label)), _VALUE]
        sizes = np.bincount(label, minlength=count)
        filled = sizes > 0
        starts, sizes = (np.cumsum(sizes) - sizes)[filled], sizes[filled]
        medians = np.full(count, np.nan)
        medians[filled] = (ordered[starts + (sizes - 1) // 2] + ordered[starts + sizes // 2]) / 2
        return medians
