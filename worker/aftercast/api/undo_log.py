"""What one call changes in an engine, kept so that it can be undone."""

from collections.abc import Iterable
from contextlib import suppress

from aftercast.api.entries import RejectedError
from aftercast.api.local_engine import LocalEngine
from aftercast.api.messages import Forecast
from aftercast.api.saved_block import Checkpoint, SavedBlock
from aftercast.driver.corrections import Edited, apply_edits
from aftercast.engine.intake.ignoring import IgnoredSpans
from aftercast.entries.alerts import as_fields
from aftercast.entries.batch import Batch, Single
from aftercast.entries.corrections import Edit
from aftercast.entries.results import Results

#: A block of this size takes so long to copy that one copy serves for several entries.
LARGE_BYTES = 64 << 10
#: So many entries, which an undo may have to learn again.
MAX_ENTRIES = 64
#: The most memory in such copies. Further series are copied for each entry.
MAX_KEPT_BYTES = 64 << 20


class KeptCopies:
    """For some large series, an earlier state and the entries since. Together they give the present state."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[Checkpoint, list[Single]]] = {}
        self._bytes = 0

    def way_back(self, engine: LocalEngine, series: str) -> tuple[Checkpoint, list[Single]]:
        """A checkpoint, and the entries since. The caller adds any further one that it gives the series."""
        kept = self._kept.get(series)
        if kept and len(kept[1]) < MAX_ENTRIES:
            return kept
        if kept:
            self._bytes -= _size(self._kept.pop(series)[0][series])
        kept = engine.checkpoint((series,)), []
        if LARGE_BYTES <= (size := _size(kept[0][series])) <= MAX_KEPT_BYTES - self._bytes:
            self._kept[series], self._bytes = kept, self._bytes + size
        return kept

    def clear(self) -> None:
        self._kept, self._bytes = {}, 0


class UndoLog:
    def __init__(self, engine: LocalEngine, alerts: list[list[str]], copies: KeptCopies) -> None:
        """The fields of each alert that the call raises are added to `alerts`."""
        self._engine, self._alerts, self._earlier_alerts, self._copies = engine, alerts, len(alerts), copies
        self._before: Checkpoint = {}
        #: What earlier calls have learned since `_before`.
        self._since: list[Single] = []
        self._ignored = engine.ignored

    def process(self, batch: Batch) -> Results:
        self._copies.clear()
        self._before |= self._engine.checkpoint(name for name in batch.series if name not in self._before)
        results = self._engine.process(batch)
        self._alerts += map(as_fields, results.alerts)
        return results

    def process_one(self, entry: Single) -> Forecast | None:
        """For a call that has no other entry. See `LocalEngine.process_one`."""
        before, since = self._copies.way_back(self._engine, entry[0])
        self._before, self._since = before, since.copy()
        since.append(entry)
        forecast, alerts = self._engine.process_one(entry)
        if alerts:
            self._alerts += map(as_fields, alerts)
        return forecast

    def edit(self, edits: list[tuple[str, Edit]], ignored: IgnoredSpans) -> Edited:
        """Make edits, and go on under these spans."""
        self._copies.clear()
        self._before |= self._engine.checkpoint(name for name, _ in edits if name not in self._before)
        self._engine.ignored = ignored
        return apply_edits(self._engine, edits)

    def finish(self, series: Iterable[str]) -> None:
        """Free some memory, given that no further batch has these series."""
        self._engine.shrink(self._before, series)

    def undo(self) -> None:
        """If this is interrupted, call it again."""
        self._copies.clear()
        del self._alerts[self._earlier_alerts :]
        self._engine.ignored = self._ignored
        self._engine.roll_back(self._before)
        for entry in self._since:
            with suppress(RejectedError):
                self._engine.process_one(entry)


def _size(saved: SavedBlock | None) -> int:
    return saved.cells.nbytes if saved else 0
