"""Which series have metrics of their own."""

import heapq
import threading
from collections.abc import Callable, Iterable


class Charted:
    """Picks up to `most` series, first come first served. A series keeps its place while it exists."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._names: list[str] = []

    def choose(
        self, is_there: Callable[[str], bool], candidates: Callable[[], Iterable[tuple[int, str]]]
    ) -> list[str]:
        """`candidates` gives each one's arrival and name. It is called only while there is room."""
        with self._lock:
            kept = dict.fromkeys(filter(is_there, self._names))
            if room := self._most - len(kept):
                others = (one for one in candidates() if one[1] not in kept)
                kept |= {name: None for _, name in heapq.nsmallest(room, others)}
            self._names = list(kept)
            return self._names
