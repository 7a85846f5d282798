"""Which series have gauges because they are in trouble, and how many more would."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import chain, zip_longest

#: An alert's kind, and a group of series.
Trouble = tuple[str, str]

#: The most troubles whose series are counted apart. The others count in the group "".
MAX_COUNTS = 100


def group_of(series: str) -> str:
    """The metric's name in `name{a="b"}`. Names without labels make one group, "". So say the rules too."""
    metric, brace, _ = series.partition("{")
    return metric if brace else ""


class Alerting:
    """Gives `most` places to series in trouble.

    If they are too few, the troubles take turns, so that a thousand failing pods do not hide one full disk.
    Within a trouble, a series keeps its place, or its alert would come and go.
    """

    def __init__(self, most: int) -> None:
        self._most = most
        self._chosen: dict[str, None] = {}

    def choose(self, troubled: Mapping[str, list[str]]) -> tuple[list[str], Counter[Trouble]]:
        """From the names for each kind: those that get a place, and counts of those that are left out."""
        queues: dict[Trouble, list[str]] = defaultdict(list)
        for kind, names in troubled.items():
            for name in sorted(names, key=self._chosen.__contains__, reverse=True):
                queues[kind, group_of(name)].append(name)
        chosen = self._chosen = {}
        for turn in chain.from_iterable(zip_longest(*queues.values())):
            if len(chosen) == self._most:
                break
            if turn is not None:
                chosen[turn] = None
        counts = Counter({key: len(names) - len(chosen.keys() & names) for key, names in queues.items()})
        left_out = Counter({(kind, ""): 0 for kind in troubled})
        for rank, ((kind, group), count) in enumerate((+counts).most_common()):
            left_out[kind, group if rank < MAX_COUNTS else ""] += count
        return list(chosen), left_out
