"""Checked mode's pointers: plain Python objects that know which cells they may read and write."""

from operator import index as as_index
from typing import NamedTuple, Self

import numpy as np

from aftercast.compiled.arrays import Floats


class KernelError(Exception):
    """A kernel has done what, once compiled, would corrupt memory or give arbitrary numbers."""

    _placed = False

    def placed_in(self, owner: str) -> Self:
        """Put the name of the innermost model, rule or kernel before the message."""
        if not self._placed:
            self.args, self._placed = (f"{owner}: {self}",), True
        return self


class Limit(NamedTuple):
    """How many cells a kernel may use through one of its arguments."""

    cells: int
    writable: bool = True


def read_only(cells: int) -> Limit:
    return Limit(cells, writable=False)


class Pointer:
    """Points to `array[start]`. It may be used on the cells from `array[low]` up to `array[high]`."""

    __slots__ = ("array", "high", "low", "name", "start", "writable")

    def __init__(self, array: Floats, start: int, low: int, high: int, name: str, writable: bool) -> None:
        self.array, self.start, self.low, self.high = array, start, low, high
        self.name, self.writable = name, writable

    @classmethod
    def to(cls, array: Floats, name: str) -> "Pointer":
        if not (isinstance(array, np.ndarray) and array.dtype == np.float64 and array.flags.c_contiguous):
            raise KernelError(f"{name} must be a contiguous array of float64")
        return cls(array.reshape(-1), 0, 0, array.size, name, array.flags.writeable)

    def __getitem__(self, index: int) -> float:
        cell = self.start + as_index(index)
        if not self.low <= cell < self.high:
            raise self._outside("read", cell)
        return self.array[cell]  # type: ignore[no-any-return]

    def __setitem__(self, index: int, value: float) -> None:
        cell = self.start + as_index(index)
        if not self.low <= cell < self.high:
            raise self._outside("write", cell)
        if not self.writable:
            raise KernelError(f"cannot write cell {cell - self.low} of {self.name}: it may only be read")
        self.array[cell] = value

    def __repr__(self) -> str:
        return f"<{self.name}: {self.array[max(self.start, self.low) : self.high]}>"

    def moved(self, offset: float) -> "Pointer":
        return Pointer(self.array, self.start + int(offset), self.low, self.high, self.name, self.writable)

    def narrowed(self, limit: Limit, name: str) -> "Pointer":
        """For a callee, which gets no right that its caller lacks."""
        low, high = max(self.start, self.low), min(self.start + limit.cells, self.high)
        return Pointer(self.array, self.start, low, high, name, self.writable and limit.writable)

    def widened(self) -> "Pointer":
        return Pointer(self.array, self.start, 0, len(self.array), f"the block of {self.name}", self.writable)

    def _outside(self, verb: str, cell: int) -> KernelError:
        cells = max(self.high - self.low, 0)
        return KernelError(f"cannot {verb} cell {cell - self.low} of {self.name}: it has {cells} cells")
