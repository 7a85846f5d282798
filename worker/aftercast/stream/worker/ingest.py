"""The commit's first step: parse a delivery, and run the engine on the entries that belong here."""

from collections.abc import Callable
from typing import NamedTuple

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch, Refusal, select
from aftercast.entries.results import Results, with_marks
from aftercast.settings.schema import Settings
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.worker.expiry import Ended, Expiry
from aftercast.stream.worker.input_reader import Delivery


class Ingested(NamedTuple):
    #: What the engine was given, and what it gave.
    batch: Batch
    results: Results
    #: Every refusal, by the entry's index in the delivery.
    refused: dict[int, Refusal]

    def changes(self, ended: Ended) -> Batch:
        """The rows that the journal must hold: those that changed a state which has not `ended` since."""
        void = self.results.refused.keys() - self.results.doubts
        if ended:
            void.update(row for row, series in enumerate(self.batch.series) if row < ended.get(series, 0))
        batch = with_marks(self.batch, self.results)
        if not void:
            return batch
        return select(batch, [row for row in range(len(self.batch)) if row not in void])


class Ingester:
    def __init__(self, settings: Settings, partition: int, engine: Driver, expiry: Expiry | None) -> None:
        self._parser = settings.parser()
        self._streams, self._partition = settings.streams, partition
        self._engine, self._expiry = engine, expiry

    def ingest(self, delivery: Delivery, waiting: Callable[[], None], ended: Ended) -> Ingested:
        """Series that expire on the way are added to `ended`."""
        parsed = self._parser.parse(delivery.entries, delivery.arrivals())
        batch, index, refused = parsed.batch, parsed.rows, dict(parsed.refused)
        if strays := self._strays(batch):
            refused.update((index[row], strays[s]) for row, s in enumerate(batch.series) if s in strays)
            ours = [row for row, series in enumerate(batch.series) if series not in strays]
            batch, index = select(batch, ours), [index[row] for row in ours]
        if self._expiry:
            results = self._expiry.process(batch, waiting, ended)
            self._expiry.sweep(delivery, ended)
        else:
            results = self._engine.process(batch, waiting)
        refused.update((index[row], refusal) for row, refusal in results.refused.items())
        return Ingested(batch, results, refused)

    def _strays(self, batch: Batch) -> dict[str, Refusal]:
        """The batch's series that belong to other partitions."""
        if self._streams.partitions == 1:
            return {}
        homes = {series: partition_of(series, self._streams.partitions) for series in set(batch.series)}
        return {
            series: Refusal(
                "wrong_partition",
                f"series belongs to partition {home}: add it to {Keys.of(self._streams, home).input}",
            )
            for series, home in homes.items()
            if home != self._partition
        }
