"""Running the step kernel on another thread, so that a recovery can load further series meanwhile."""

from threading import Thread

import numpy as np

from aftercast.compiled.checked import address_of
from aftercast.engine.state.series_table import LAYOUT, NEEDED, PROGRESS, SeriesTable
from aftercast.engine.step.kernels import DONE, SLOT, STAGE
from aftercast.engine.step.rows import BatchRows
from aftercast.engine.views import TOTAL_CELLS


class HeadStart(Thread):
    """Takes a batch's rows as far as they go without Python. Until `settle`, leave their series alone.

    It has a directory and working memory of its own, so it shares nothing else with the engine.
    """

    def __init__(self, table: SeriesTable, rows: BatchRows) -> None:
        super().__init__(name="replay", daemon=True)
        self._table, self._rows, self._live = table, rows, rows.cells[:, STAGE] < DONE
        self._slots, self._places = np.unique(
            rows.cells[self._live, SLOT].astype(np.intp), return_inverse=True
        )
        self._directory = table.directory[self._slots]
        _, users, kinds = np.unique(self._directory[:, LAYOUT], return_index=True, return_inverse=True)
        layouts = [table[slot][1] for slot in self._slots[users]]
        self._tables = [layout.private_cells(layout.horizon) for layout in layouts]
        self._directory[:, LAYOUT] = np.array([address_of(cells) for cells, _ in self._tables])[kinds]
        rows.cells[self._live, SLOT] = self._places
        self.start()

    def run(self) -> None:
        self._rows.advance(self._directory, np.zeros(TOTAL_CELLS))

    def settle(self) -> None:
        """Wait for it, and tell the engine where its series stand."""
        self.join()
        self._rows.cells[self._live, SLOT] = self._slots[self._places]
        for cell in (PROGRESS, NEEDED):
            self._table.directory[self._slots, cell] = self._directory[:, cell]
