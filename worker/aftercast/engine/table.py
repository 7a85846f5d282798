"""The series table: each series' block of state, and the directory through which the kernel finds it."""

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, cells_at
from aftercast.engine.batch import Floats
from aftercast.engine.cells import BLOCK, DIRECTORY_CELLS, PLAN
from aftercast.engine.layout import Layout

#: Blocks are allocated in chunks that double up to this size. They never move, so growth copies nothing.
CHUNK_BYTES = 8 << 20


@kernel
def gather(addresses: Cells, count: int, cells: int, out: Cells) -> None:
    for i in range(count):
        block = cells_at(addresses[i])
        for j in range(cells):
            out[i * cells + j] = block[j]


class Shelf:
    """The blocks of one layout."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._chunks: list[Floats] = []
        self._free: list[Floats] = []
        self._used = 0

    def take(self) -> Floats:
        """A block of zeros."""
        if self._free:
            block = self._free.pop()
            block[:] = 0.0
            return block
        if not self._chunks or self._used == len(self._chunks[-1]):
            size = self.layout.manifest.size
            blocks = min(2 * self._used or 4, max(CHUNK_BYTES // (8 * size), 1))
            self._chunks.append(np.zeros((blocks, size)))
            self._used = 0
        self._used += 1
        return self._chunks[-1][self._used - 1]  # type: ignore[no-any-return]

    def give_back(self, block: Floats) -> None:
        self._free.append(block)


class Table:
    """Series by name. A series keeps its slot for as long as it lives."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self.directory = np.zeros((64, DIRECTORY_CELLS))
        self._blocks: list[Floats] = []
        self._shelves: list[Shelf] = []
        self._free: list[int] = []

    def __getitem__(self, slot: int) -> tuple[Floats, Layout]:
        return self._blocks[slot], self._shelves[slot].layout

    def heads(self, slots: NDArray[np.int64], cells: int) -> Floats:
        """The first cells of each of these series' blocks."""
        addresses, out = self.directory[slots, BLOCK], np.empty((len(slots), cells))
        gather.call(addresses.ctypes.data, len(slots), cells, out.ctypes.data)
        return out

    def put(self, name: str, shelf: Shelf, block: Floats) -> int:
        """Give a series, new or not, a block that was taken from `shelf`."""
        slot = self.slots.get(name)
        if slot is not None:
            self._shelves[slot].give_back(self._blocks[slot])
        elif self._free:
            slot = self._free.pop()
        else:
            slot = len(self._blocks)
            self._blocks.append(block)
            self._shelves.append(shelf)
            if slot == len(self.directory):
                self.directory = np.concatenate([self.directory, np.zeros_like(self.directory)])
        self.slots[name], self._blocks[slot], self._shelves[slot] = slot, block, shelf
        self.directory[slot, BLOCK], self.directory[slot, PLAN] = block.ctypes.data, shelf.layout.address
        return slot

    def remove(self, name: str) -> None:
        slot = self.slots.pop(name, None)
        if slot is not None:
            self._shelves[slot].give_back(self._blocks[slot])
            self._free.append(slot)
