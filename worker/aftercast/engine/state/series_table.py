"""The series table: each series' block of state, and the directory through which the kernel finds it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, cells_at
from aftercast.engine.state.cells import BLOCK, DIRECTORY_CELLS, LAYOUT
from aftercast.engine.state.layout import Layout

#: Blocks are allocated in chunks that double up to this size. They never move, so growth copies nothing.
CHUNK_BYTES = 8 << 20


@kernel
def gather(addresses: Cells, count: int, cells: int, out: Cells) -> None:
    for i in range(count):
        block = cells_at(addresses[i])
        for j in range(cells):
            out[i * cells + j] = block[j]


@dataclass(slots=True)
class _Chunk:
    blocks: Floats
    free: list[int]


class BlockPool:
    """The blocks of one layout. An emptied chunk is let go, as when a fleet learns its season and moves."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        #: By the id of the array that a block is a view of.
        self._chunks: dict[int, _Chunk] = {}
        self._with_room: dict[int, _Chunk] = {}
        self._taken = 0

    def take(self) -> Floats:
        """A block of zeros."""
        if not self._with_room:
            size = self.layout.stored.size
            count = min(max(self._taken, 4), max(CHUNK_BYTES // (8 * size), 1))
            chunk = _Chunk(np.empty((count, size)), list(range(count - 1, -1, -1)))
            self._chunks[id(chunk.blocks)] = self._with_room[id(chunk.blocks)] = chunk
        key, chunk = next(iter(self._with_room.items()))
        block: Floats = chunk.blocks[chunk.free.pop()]
        if not chunk.free:
            del self._with_room[key]
        self._taken += 1
        block.fill(0.0)
        return block

    def give_back(self, block: Floats) -> None:
        key = id(block.base)
        chunk = self._with_room[key] = self._chunks[key]
        chunk.free.append((block.ctypes.data - chunk.blocks.ctypes.data) // block.nbytes)
        self._taken -= 1
        if len(chunk.free) == len(chunk.blocks):
            del self._chunks[key], self._with_room[key]


class SeriesTable:
    """Series by name. A series keeps its slot for as long as it lives."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self.directory = np.zeros((64, DIRECTORY_CELLS))
        self._blocks: list[Floats] = []
        self._pools: list[BlockPool] = []
        self._free: list[int] = []

    def __getitem__(self, slot: int) -> tuple[Floats, Layout]:
        return self._blocks[slot], self._pools[slot].layout

    def heads(self, slots: NDArray[np.int64], cells: int) -> Floats:
        """The first cells of each of these series' blocks."""
        addresses, out = self.directory[slots, BLOCK], np.empty((len(slots), cells))
        gather.call(addresses.ctypes.data, len(slots), cells, out.ctypes.data)
        return out

    def put(self, name: str, pool: BlockPool, block: Floats) -> int:
        """Give a series, new or not, a block that was taken from `pool`."""
        slot = self.slots.get(name)
        if slot is not None:
            self._pools[slot].give_back(self._blocks[slot])
        elif self._free:
            slot = self._free.pop()
        else:
            slot = len(self._blocks)
            self._blocks.append(block)
            self._pools.append(pool)
            if slot == len(self.directory):
                self.directory = np.concatenate([self.directory, np.zeros_like(self.directory)])
        self.slots[name], self._blocks[slot], self._pools[slot] = slot, block, pool
        self.directory[slot, BLOCK], self.directory[slot, LAYOUT] = block.ctypes.data, pool.layout.address
        return slot

    def remove(self, name: str) -> None:
        slot = self.slots.pop(name, None)
        if slot is not None:
            self._pools[slot].give_back(self._blocks[slot])
            self._blocks[slot] = np.empty(0)
            self._free.append(slot)
