"""How Python reads a series' record. `compiled/record.py` describes its cells."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.record import WILD_FACTOR, WILD_FROM
from aftercast.engine.state.header import TICK
from aftercast.engine.state.stored_layout import StoredLayout


class Status(IntEnum):
    SEEN = 0
    MISSING = 1
    #: A time of the week at which the series has no entries, even if this once it had one.
    CLOSED = 2
    WILD = 3


class Record(NamedTuple):
    """Consecutive steps of a series, up to its latest."""

    #: As they came, and NaN where none did.
    values: Floats
    status: NDArray[np.int64]
    first_tick: int

    @property
    def seen(self) -> Floats:
        """The values, with NaN for the wild ones."""
        return np.where(self.status == Status.WILD, np.nan, self.values)


def kept_ticks(block: Floats, layout: StoredLayout) -> NDArray[np.int64]:
    last, ring = int(block[TICK]), layout.history
    return np.arange(max(1, last - (ring.stop - ring.start) + 1), last + 1)


def read_record(block: Floats, layout: StoredLayout, most: int | None = None) -> Record:
    """The `most` recent steps, or all that are kept. `SeriesCopy.record` also tells which were closed."""
    ticks = kept_ticks(block, layout)[-most if most else 0 :]
    values = (ring := block[layout.history])[ticks % len(ring)]
    wild = np.abs(values) >= WILD_FROM
    values[wild] = np.where(np.abs(values[wild]) > WILD_FROM, values[wild] / WILD_FACTOR, 0.0)
    status = np.where(wild, Status.WILD, Status.MISSING * np.isnan(values))
    return Record(values, status, int(block[TICK]) + 1 - len(ticks))
