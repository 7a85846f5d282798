"""A batch as the step kernel takes it: one row of cells for each entry, which it fills with the output."""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.checked import address_of
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.series_table import BLOCK, DIRECTORY_CELLS, LAYOUT, PROGRESS, Progress
from aftercast.engine.step import traces
from aftercast.engine.step.kernels import (
    DONE,
    FLAG,
    KNOWN,
    LEADER,
    OUT_TARGET_TS,
    OUT_TS,
    OUT_VALUE,
    SLOT,
    STAGE,
    TIME,
    step,
)
from aftercast.engine.step.order import Stage
from aftercast.engine.views import TOTAL_CELLS
from aftercast.entries.batch import MAX_PLAN_STEPS, Batch, Refusal, out_of_order
from aftercast.entries.results import NO_OBSERVATION, Results

_PLAN_REFUSALS = {
    Stage.PASSED: Refusal("late", "target_ts: the series has already reached that step"),
    Stage.TOO_FAR: Refusal(
        "future", f"target_ts: more than {MAX_PLAN_STEPS:,} steps after the series' last observation"
    ),
    Stage.FULL: Refusal("too_large", "target_ts: the series' plan has no room for another step"),
    Stage.UNTIMED: Refusal("bad_ts", "target_ts: the series' values have no times to place it by"),
}


class BatchRows:
    """One batch on its way through the kernel, which stops short for a series that is paused."""

    def __init__(
        self, batch: Batch, slots: Sequence[int], refused: Collection[int], fields: Mapping[str, int]
    ) -> None:
        """`fields` is the catalogue's."""
        self.cells = cells = np.zeros((len(batch), KNOWN + len(fields)))
        cells[:, SLOT], cells[:, TIME] = np.fromiter(slots, np.intp, len(batch)), batch.ts
        cells[:, OUT_TS], cells[:, OUT_VALUE] = batch.arrival, batch.value
        if fields:
            cells[:, KNOWN:] = np.nan
            for row, known in batch.known.items():
                for name in known.keys() & fields.keys():
                    cells[row, KNOWN + fields[name]] = known[name]
        if refused:
            cells[list(refused), STAGE] = Stage.REFUSED
        self._scored = self._issued = np.empty((len(batch), 0))

    def trace(self, layouts: Sequence[Layout], *, scored: bool, issued: bool) -> None:
        """Make room to trace the forecasts that each row is scored against, or those that it issues."""
        if scored:
            self._scored = traces.with_room(self._scored, layouts, scored=True)
        if issued:
            self._issued = traces.with_room(self._issued, layouts, scored=False)

    def advance(self, directory: Floats, totals: Floats, stopping: int = 0) -> int:
        """Run the kernel, and return how many rows are left."""
        return self.bound(directory, totals, stopping)()

    def bound(self, directory: Floats, totals: Floats, stopping: int = 0) -> Callable[[], int]:
        """`advance`, for a caller that fills the same cells again and again."""
        rows = (self.cells, len(self.cells), self.cells.shape[1] - KNOWN)
        traced = (self._scored, self._scored.shape[1], self._issued, self._issued.shape[1])
        return step.bind(*rows, directory, *traced, stopping, totals)

    def stopped(self, directory: Floats) -> list[int]:
        """For each series that has stopped, the row that stopped it."""
        slots = self.cells[:, SLOT].astype(np.intp)
        taken = self.cells[:, STAGE] == DONE
        return self._firsts(np.flatnonzero(taken & (directory[slots, PROGRESS] == Progress.STOPPED))[::-1])

    def held_up(self) -> list[int]:
        """For each series that has rows left, the first of them."""
        return self._firsts(np.flatnonzero(self.cells[:, STAGE] < DONE))

    def fill(self, results: Results, layouts: Sequence[Layout], model_names: np.ndarray) -> None:
        """Read the output into `results`, and into its `models` and `path` where it has those."""
        cells = self.cells
        results.numbers = cells[:, OUT_TS:FLAG]
        results.leader = model_names[cells[:, LEADER].astype(np.intp)].tolist()
        for row in (cells[:, STAGE] > DONE).nonzero()[0].tolist():
            stage = cells[row, STAGE]
            if stage == Stage.SILENT:
                results.refused[row] = NO_OBSERVATION
            elif stage in _PLAN_REFUSALS:
                results.refused[row] = _PLAN_REFUSALS[stage]
            elif stage != Stage.REFUSED:
                results.refused[row] = out_of_order(stage == Stage.DUPLICATE, cells[row, OUT_TARGET_TS])
            if stage == Stage.DOUBT:
                results.doubts.append(row)
        if self._scored.size:
            results.traces = list(traces.read_scored(self._scored, cells[:, SLOT], layouts))
        if self._issued.size:
            traces.write_issued(self._issued, layouts, results)

    def _firsts(self, rows: NDArray[np.intp]) -> list[int]:
        return sorted(rows[np.unique(self.cells[rows, SLOT], return_index=True)[1]].tolist())


def blank_entry(series: str) -> Batch:
    """An entry with no value and no time. It changes nothing, except that a held entry is learned."""
    return Batch([series], np.full(1, np.nan), np.full(1, np.nan), np.full(1, np.nan))


def learn_held(block: Floats, layout: Layout) -> None:
    """Make a copy of a series' block what its held entry's trial was."""
    directory = np.zeros((1, DIRECTORY_CELLS))
    directory[0, BLOCK], directory[0, LAYOUT] = address_of(block), layout.address
    BatchRows(blank_entry(""), [0], (), layout.fields).advance(directory, np.zeros(TOTAL_CELLS))
