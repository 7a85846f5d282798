"""What one call changes in an engine, kept so that it can be undone."""

from collections.abc import Iterable

from aftercast.engine.core import Checkpoint, Engine
from aftercast.entries.batch import Batch
from aftercast.entries.results import Results


class UndoLog:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._before: Checkpoint = {}

    def process(self, batch: Batch) -> Results:
        self._before |= self._engine.checkpoint(name for name in batch.series if name not in self._before)
        return self._engine.process(batch)

    def finish(self, series: Iterable[str]) -> None:
        """Free some memory, given that no further batch has these series."""
        self._engine.shrink(self._before, series)

    def undo(self) -> None:
        """If this is interrupted, call it again."""
        self._engine.roll_back(self._before)
