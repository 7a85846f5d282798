"""Memory for the blocks of one layout."""

from dataclasses import dataclass

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.checked import address_of
from aftercast.engine.state.layout import Layout

#: Blocks are allocated in chunks that double up to this size. They never move, so growth copies nothing.
CHUNK_BYTES = 8 << 20


@dataclass(slots=True)
class _Chunk:
    blocks: Floats
    free: list[int]


class BlockPool:
    """Frees a chunk once it is empty, as happens when many young series move to a seasonal layout.

    Its steps are so ordered that an interrupt between any two wastes a block at worst.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        #: By the id of the array that a block is a view of.
        self._chunks: dict[int, _Chunk] = {}
        self._with_room: dict[int, _Chunk] = {}
        self._taken = 0

    def take(self, cells: Floats | float = 0.0) -> Floats:
        """A block that is filled with `cells`."""
        if not self._with_room:
            size = self.layout.stored.size
            count = min(max(self._taken, 4), max(CHUNK_BYTES // (8 * size), 1))
            chunk = _Chunk(np.empty((count, size)), list(range(count - 1, -1, -1)))
            self._chunks[id(chunk.blocks)] = self._with_room[id(chunk.blocks)] = chunk
        key, chunk = next(iter(self._with_room.items()))
        if len(chunk.free) == 1:
            del self._with_room[key]
        block: Floats = chunk.blocks[chunk.free.pop()]
        self._taken += 1
        block[:] = cells
        return block

    def give_back(self, block: Floats) -> None:
        key = id(block.base)
        chunk = self._chunks[key]
        chunk.free.append((address_of(block) - address_of(chunk.blocks)) // block.nbytes)
        self._with_room[key] = chunk
        self._taken -= 1
        if len(chunk.free) == len(chunk.blocks):
            del self._with_room[key], self._chunks[key]
