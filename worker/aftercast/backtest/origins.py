"""Rolling origins: the points in a series at which a backtest takes its outlook, to score it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import islice
from math import isnan

import numpy as np

from aftercast.entries.batch import Batch

ORIGINS = 24
#: In the first half of a shorter series, not even the step is settled.
FEWEST_VALUES = 16

_GOLDEN = 0.6180339887498949


def origins_of(size: int) -> list[int]:
    """After how many of a series' `size` values each origin lies.

    There is one in each equal part of the second half. Its place in the part varies, since evenly spaced
    origins could all fall on one phase of the season.
    """
    if size < FEWEST_VALUES:
        return []
    half = size // 2
    return sorted({half + int((size - half) * (k + k * _GOLDEN % 1) / ORIGINS) for k in range(ORIGINS)})


class Origins:
    """Cuts batches so that each series can be read at exactly its origins, whatever the batches' sizes."""

    def __init__(self, sizes: Mapping[str, int], most_series: int | None = None) -> None:
        """`sizes` counts each series' values. Only the first `most_series` that are long enough get any."""
        chosen = islice((name for name, size in sizes.items() if size >= FEWEST_VALUES), most_series)
        #: The origins still to come, the next one last.
        self._coming = {name: origins_of(sizes[name])[::-1] for name in chosen}
        self._seen = Counter[str]()

    def split(self, batch: Batch) -> Iterator[tuple[range, list[str]]]:
        """Consecutive pieces of its rows, each with the series that are at an origin once it is learned."""
        start, names, due = 0, batch.series if self._coming else [], dict[str, None]()
        counts = {name: count for name, count in Counter(names).items() if self._coming.get(name)}
        valued = not np.isnan(batch.value).any()
        if valued and all(
            self._seen[name] + count < self._coming[name][-1] for name, count in counts.items()
        ):
            self._seen.update(counts)
            names = []
        for row, name in enumerate(names):
            if name in due:
                yield range(start, row), list(due)
                start, due = row, {}
            if (coming := self._coming.get(name)) and not isnan(batch.value[row]):
                self._seen[name] += 1
                if self._seen[name] == coming[-1]:
                    coming.pop()
                    due[name] = None
        yield range(start, len(batch)), list(due)
