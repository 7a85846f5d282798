"""What one call changes in an engine, kept so that it can be undone."""

from collections.abc import Iterable

from aftercast.driver.driver import Driver
from aftercast.engine.core import Checkpoint
from aftercast.entries.alerts import as_fields
from aftercast.entries.batch import Batch
from aftercast.entries.results import Results


class UndoLog:
    def __init__(self, engine: Driver, alerts: list[list[str]]) -> None:
        """The fields of each alert that the call raises are added to `alerts`."""
        self._engine, self._alerts, self._earlier_alerts = engine, alerts, len(alerts)
        self._before: Checkpoint = {}

    def process(self, batch: Batch) -> Results:
        self._before |= self._engine.checkpoint(name for name in batch.series if name not in self._before)
        results = self._engine.process(batch)
        self._alerts += map(as_fields, results.alerts)
        return results

    def finish(self, series: Iterable[str]) -> None:
        """Free some memory, given that no further batch has these series."""
        self._engine.shrink(self._before, series)

    def undo(self) -> None:
        """If this is interrupted, call it again."""
        del self._alerts[self._earlier_alerts :]
        self._engine.roll_back(self._before)
