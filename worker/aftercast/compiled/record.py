"""How compiled code reads and writes a series' record: a ring whose cell t % CAPACITY is for tick t.

A cell holds both a step's value and its status. A missing step is NaN. No value is above 1e100, which leaves
the higher exponents free, and a wild value is moved up into those. So a status takes no memory, and it goes
wherever its cell is copied.

An ignored step is a NaN too, so every reader takes it for missing. Its value lies in the bits that a NaN
leaves unused, to ten digits. Only Python reads the value there, for a chart or to give it back.
"""

from math import copysign, nan

import numpy as np

from aftercast.compiled.kernel import helper
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import CAPACITY, HISTORY, block_of

#: A wild value is stored times WILD_FACTOR, which is exact. One too small to pass WILD_FROM counts as zero.
WILD_FROM, WILD_FACTOR = 2.0**333, 2.0**691
#: An ignored cell has these bits set, and below them its value's, shifted by so many. The lowest stays 0.
IGNORED_BITS, IGNORED_SHIFT = 0x7FFC << 48, 14
VALUE_BITS = (1 << 64 - IGNORED_SHIFT) - 2


@helper
def cell_of(state: Cells, spec: Cells, tick: int) -> Cells:
    """The cell of one of the series' last `CAPACITY` ticks. `state` and `spec` are any node's."""
    return at(block_of(state, spec), int(spec[HISTORY]) + tick % int(spec[CAPACITY]))


@helper
def as_wild(y: float) -> float:
    return copysign(max(abs(y) * WILD_FACTOR, WILD_FROM), y)


@helper
def as_ignored(y: float) -> float:
    bits = np.float64(y).view(np.int64) >> IGNORED_SHIFT & VALUE_BITS
    return float(np.int64(bits | IGNORED_BITS).view(np.float64))


@helper
def is_ignored(cell: float) -> bool:
    return bool(np.float64(cell).view(np.int64) & IGNORED_BITS == IGNORED_BITS)


@helper
def is_wild(cell: float) -> bool:
    return abs(cell) >= WILD_FROM


@helper
def value_of(cell: float) -> float:
    """As it came, wild or not."""
    return cell / WILD_FACTOR if abs(cell) > WILD_FROM else 0.0 if is_wild(cell) else cell


@helper
def history_at(state: Cells, spec: Cells, tick: int) -> float:
    """The series' value, untransformed, at one of its last `CAPACITY` ticks. NaN unless it is seen."""
    cell = cell_of(state, spec, tick)[0]
    return nan if is_wild(cell) else cell
