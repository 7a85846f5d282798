"""Which series to snapshot next, and so how much of the journal is still needed."""

from collections import OrderedDict
from collections.abc import Callable, Iterable

#: Every changed series gets a snapshot within max(PER_SERIES · series count, CYCLE) observations.
PER_SERIES = 32
CYCLE = 50_000

#: One commit takes no further snapshot once it holds this many bytes of them.
BYTES_PER_COMMIT = 2 << 20
TOMBSTONES_PER_COMMIT = 10_000


class SnapshotSchedule:
    """Spreads snapshots over the commits.

    Each observation adds a fraction to a credit. Each whole unit of credit buys one snapshot, for the
    series whose changes have gone longest without one.
    """

    def __init__(self) -> None:
        #: Series to the first commit that changed it since its last snapshot, oldest first.
        self._changed: OrderedDict[str, int] = OrderedDict()
        #: Series whose replay would run a batch fit again, oldest first.
        self._refitted: OrderedDict[str, None] = OrderedDict()
        self._credit = 0.0
        #: Each removed series to the last commit with rows of it that are void, oldest first.
        self._tombstones: OrderedDict[str, int] = OrderedDict()

    def changed(self, series: Iterable[str], sequence: int) -> None:
        """Commit `sequence` changed these series."""
        changed = self._changed
        for name in series:
            if name not in changed:
                changed[name] = sequence

    def earn(self, observations: int, series_count: int, refitted: Iterable[str]) -> None:
        """Add credit. `refitted` series go first, and need none."""
        self._credit += observations / max(PER_SERIES, CYCLE / max(series_count, 1))
        self._credit = min(self._credit, len(self._changed))
        self._refitted.update((name, None) for name in refitted if name in self._changed)

    def take(self, snapshot: Callable[[str], bytes]) -> dict[str, bytes]:
        """The snapshots that are due."""
        taken, size = {}, 0
        while size < BYTES_PER_COMMIT and (self._refitted or (self._credit >= 1 and self._changed)):
            name = next(iter(self._refitted or self._changed))
            self._credit -= not self._refitted
            self.snapshotted(name)
            taken[name] = snapshot(name)
            size += len(taken[name])
        return taken

    def snapshotted(self, series: str) -> None:
        """The series has been given a snapshot, which replaces any tombstone."""
        self._changed.pop(series, None)
        self._refitted.pop(series, None)
        self._tombstones.pop(series, None)

    def removed(self, series: str, sequence: int) -> None:
        """The series has a tombstone, which voids its rows up to commit `sequence`."""
        self.snapshotted(series)
        self._tombstones[series] = sequence

    def spent_tombstones(self, oldest: int) -> list[str]:
        """The series whose tombstones the caller may now delete, given the journal's `oldest` record.

        A tombstone takes the place of a removed series' snapshot, so that a recovery skips the rows that it
        left in the journal. Once those have been trimmed away, it is no longer needed.
        """
        spent: list[str] = []
        while len(spent) < TOMBSTONES_PER_COMMIT and next(iter(self._tombstones.values()), oldest) < oldest:
            spent.append(self._tombstones.popitem(last=False)[0])
        return spent

    def oldest_needed(self, sequence: int) -> int:
        """The first journal record that a recovery would need after commit `sequence`."""
        return next(iter(self._changed.values()), sequence + 1)
