"""A batch as the step kernel takes it: one row of cells for each entry, which it fills with the output."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.cells import Stage
from aftercast.engine.state.layout import Layout
from aftercast.engine.step import traces
from aftercast.engine.step.kernels import (
    LEADER,
    OUT_TARGET_TS,
    OUT_TS,
    OUT_VALUE,
    OUTSIDE,
    SLOT,
    STAGE,
    TIME,
    step,
)
from aftercast.entries.batch import Batch, Refusal
from aftercast.entries.results import Results


class BatchRows:
    """One batch on its way through the kernel, which stops short for a series that is paused."""

    def __init__(
        self, batch: Batch, slots: Sequence[int], refused: Collection[int], sources: Mapping[str, int]
    ) -> None:
        """`sources` numbers the outside sources that some profile uses."""
        self.cells = cells = np.zeros((len(batch), OUTSIDE + len(sources)))
        cells[:, SLOT], cells[:, TIME] = slots, batch.ts
        cells[:, OUT_TS], cells[:, OUT_VALUE] = batch.arrival, batch.value
        if sources:
            cells[:, OUTSIDE:] = np.nan
            for row, offers in batch.outside.items():
                for source in offers.keys() & sources.keys():
                    cells[row, OUTSIDE + sources[source]] = offers[source]
        if refused:
            cells[list(refused), STAGE] = Stage.REFUSED
        self._scored = self._issued = np.empty((len(batch), 0))

    def trace(self, layouts: Sequence[Layout], *, scored: bool, issued: bool) -> None:
        """Make room to trace the forecasts that each row is scored against, or those that it issues."""
        if scored:
            self._scored = traces.with_room(self._scored, layouts, scored=True)
        if issued:
            self._issued = traces.with_room(self._issued, layouts, scored=False)

    def advance(self, directory: Floats, totals: Floats) -> int:
        """Run the kernel, and return how many rows are left."""
        rows = (self.cells, len(self.cells), self.cells.shape[1] - OUTSIDE)
        traced = (self._scored, self._scored.shape[1], self._issued, self._issued.shape[1])
        return int(step.call(*rows, directory, *traced, totals))

    @contextmanager
    def holding_back(self, rows: list[int]) -> Iterator[None]:
        """Meanwhile the kernel passes over these rows, as it does over refused ones."""
        self.cells[rows, STAGE] = Stage.REFUSED
        yield
        self.cells[rows, STAGE] = Stage.NEW

    def held_up(self) -> list[int]:
        """For each series that has rows left, the first of them."""
        left = np.flatnonzero(self.cells[:, STAGE] < Stage.DONE)
        return sorted(left[np.unique(self.cells[left, SLOT], return_index=True)[1]].tolist())

    def fill(self, results: Results, layouts: Sequence[Layout], model_names: np.ndarray) -> None:
        """Read the output into `results`, and into its `models` and `path` where it has those."""
        cells = self.cells
        results.numbers = cells[:, OUT_TS:OUTSIDE]
        results.leader = model_names[cells[:, LEADER].astype(np.intp)].tolist()
        for row in np.flatnonzero(cells[:, STAGE] > Stage.DONE).tolist():
            if row not in results.refused:
                results.refused[row] = _out_of_order(Stage(int(cells[row, STAGE])), cells[row, OUT_TARGET_TS])
        if self._scored.size:
            results.traces = list(traces.read_scored(self._scored, layouts))
        if self._issued.size:
            traces.write_issued(self._issued, layouts, results)


def _out_of_order(stage: Stage, last_microseconds: float) -> Refusal:
    last = f"{last_microseconds / 1000:.0f} ms"
    with suppress(OverflowError):
        last = (datetime(1970, 1, 1) + timedelta(microseconds=last_microseconds)).isoformat() + "Z"
    if stage == Stage.DUPLICATE:
        return Refusal("duplicate", f"ts: the series already has an observation at {last}")
    return Refusal("late", f"ts: before the series' last observation, at {last}")
