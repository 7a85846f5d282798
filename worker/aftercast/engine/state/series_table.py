"""The series table: each series' block of state, and the directory through which the kernel finds it."""

import zlib
from array import array
from enum import IntEnum
from itertools import count as counting

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.checked import address_of
from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells, cells_at
from aftercast.engine.state.block_pool import BlockPool
from aftercast.engine.state.layout import Layout

_ARRIVALS = counting(1)

# A series' row in the directory: the addresses of its block and layout, its `Progress`, its `stagger_of`, and
# the ticks that it must be given room for before it goes on, or MORE_ROWS for its plan, or 0.
BLOCK, LAYOUT, PROGRESS, STAGGER, NEEDED, DIRECTORY_CELLS = range(6)
MORE_ROWS = -1.0


class Progress(IntEnum):
    """Where a series stands between learning a value and forecasting the next."""

    READY = 0
    #: It needs a new layout or a fit, which only Python can give it.
    PAUSED = 1
    #: It has been given that, and has yet to forecast.
    RESUMED = 2
    #: It has forecast, and waits for a copy of it to be taken.
    STOPPED = 3


@kernel
def gather(addresses: Cells, count: int, cells: int, out: Cells) -> None:
    for i in range(count):
        block = cells_at(addresses[i])
        for j in range(cells):
            out[i * cells + j] = block[j]


def stagger_of(name: str) -> float:
    """From 0 to 1: the share of their period by which a series' limit checks are shifted from others'."""
    return zlib.crc32(name.encode(errors="surrogatepass")) / 2**32


class SeriesTable:
    """Series by name. A series keeps its slot for as long as it lives."""

    def __init__(self) -> None:
        self.slots: dict[str, int] = {}
        self.directory = np.zeros((64, DIRECTORY_CELLS))
        self._blocks: list[Floats] = []
        self._pools: dict[int, BlockPool] = {}
        self._free: list[int] = []
        #: By slot: rises with each series that any table of this process takes in.
        self.arrivals = array("q")

    def __getitem__(self, slot: int) -> tuple[Floats, Layout]:
        return self._blocks[slot], self._pools[slot].layout

    def leading_cells(self, slots: NDArray[np.int64], cells: int) -> Floats:
        """The first cells of each of these series' blocks."""
        addresses, out = self.directory[slots, BLOCK], np.empty((len(slots), cells))
        gather.call(addresses, len(slots), cells, out)
        return out

    def put(self, name: str, pool: BlockPool, block: Floats, progress: Progress = Progress.READY) -> int:
        """Give a series, new or not, a block that was taken from `pool`.

        If this is interrupted, another `put` or a `remove` of the series makes the table sound again.
        """
        slot, former = self.slots.get(name), None
        if slot is not None:
            former = self._pools[slot], self._blocks[slot]
        elif self._free:
            slot = self._free.pop()
        else:
            slot = len(self.arrivals)
            if slot == len(self.directory):
                self.directory = np.concatenate([self.directory, np.zeros_like(self.directory)])
            self._blocks[slot:] = [block]
            self.arrivals.append(0)
        if name not in self.slots:
            self.arrivals[slot] = next(_ARRIVALS)
        self._blocks[slot], self._pools[slot], self.slots[name] = block, pool, slot
        stagger = stagger_of(name) if pool.layout.profile.limit else 0.0
        self.directory[slot] = address_of(block), pool.layout.address, float(progress), stagger, 0.0
        if former:
            former[0].give_back(former[1])
        return slot

    def pool_of(self, slot: int) -> BlockPool:
        return self._pools[slot]

    def remove(self, name: str) -> None:
        slot = self.slots.pop(name, None)
        if slot is not None:
            self._pools.pop(slot).give_back(self._blocks[slot])
            self._blocks[slot] = np.empty(0)
            self._free.append(slot)
