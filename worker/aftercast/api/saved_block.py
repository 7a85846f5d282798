"""A copy of one series' block, from which the series can be put back as it was."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.block_pool import BlockPool
from aftercast.engine.state.series_table import SeriesTable


class SavedBlock(NamedTuple):
    pool: BlockPool
    cells: Floats
    #: If only some cells are kept: a bit for each of the block's.
    kept: NDArray[np.uint8] | None = None

    @classmethod
    def of(cls, table: SeriesTable, series: str) -> Self | None:
        """None if there is no such series."""
        slot = table.slots.get(series)
        return None if slot is None else cls(table.pool_of(slot), table[slot][0].copy())

    def shrunk(self, table: SeriesTable, series: str) -> Self:
        """Without the cells that are still the same. It is good until the series changes again."""
        slot = table.slots[series]
        if table.pool_of(slot) is not self.pool:
            return self
        differs = table[slot][0].view(np.int64) != self.cells.view(np.int64)
        return self._replace(cells=self.cells.compress(differs), kept=np.packbits(differs))

    def put_back(self, table: SeriesTable, series: str) -> None:
        if self.kept is None:
            table.put(series, self.pool, self.pool.take(self.cells))
        else:
            block = table[table.slots[series]][0]
            block[np.unpackbits(self.kept, count=len(block)).view(bool)] = self.cells


#: Some series as they once were. None stands for one that did not exist.
Checkpoint = dict[str, SavedBlock | None]
