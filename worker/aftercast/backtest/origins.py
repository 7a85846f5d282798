"""Rolling origins: the points in a series at which a backtest takes its outlook, to score it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from aftercast.files.table import Entry, has_value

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

    def __init__(self, sizes: Mapping[bytes, int], most_series: int | None = None) -> None:
        """`sizes` counts each series' values. Only the first `most_series` that are long enough get any."""
        chosen = islice((name for name, size in sizes.items() if size >= FEWEST_VALUES), most_series)
        #: The origins still to come, the next one last.
        self._coming = {name: origins_of(sizes[name])[::-1] for name in chosen}
        self._seen = dict.fromkeys(self._coming, 0)

    def split(self, chunk: Sequence[Entry]) -> Iterator[tuple[Sequence[Entry], list[str]]]:
        """Consecutive pieces, each with the series that are at an origin once it is learned."""
        start = 0
        due: dict[bytes, str] = {}
        for row, (_, entry) in enumerate(chunk):
            name = entry[1]
            if name in due:
                yield chunk[start:row], list(due.values())
                start, due = row, {}
            if (coming := self._coming.get(name)) and has_value(entry):
                self._seen[name] += 1
                if self._seen[name] == coming[-1]:
                    coming.pop()
                    due[name] = name.decode(errors="surrogateescape")
        yield chunk[start:], list(due.values())
