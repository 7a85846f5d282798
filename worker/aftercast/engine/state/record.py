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


def older_means(block: Floats, layout: StoredLayout) -> Floats:
    """For each step before the record's first, as far back as any is known, the mean of its span."""
    (place, steps), last = layout.means, int(block[TICK])
    means, before = block[place], max(last - len(block[layout.history]), 0)
    oldest = max(last // steps - len(means), 0)
    spans = np.arange(oldest, -(-before // steps))
    return np.repeat(means.take(spans % max(len(means), 1)), steps)[: max(before - oldest * steps, 0)]


def carry_means(old: Floats, before: StoredLayout, block: Floats, layout: StoredLayout) -> None:
    """Work out a block's means from all that another knows, whose spans are of another length."""
    (place, steps), last = layout.means, int(old[TICK])
    if last < steps:
        return
    means, known = block[place], np.append(older_means(old, before), read_record(old, before).seen)
    spans = np.arange(max(last // steps - len(means), 0), last // steps)
    ticks = np.append(np.full(steps * len(means) + steps, np.nan), known)[spans[0] * steps - last :]
    values = ticks[: len(spans) * steps].reshape(-1, steps)
    with np.errstate(invalid="ignore"):
        means[spans % len(means)] = np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)
