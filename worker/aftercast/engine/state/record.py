"""How Python reads a series' record. `compiled/record.py` describes its cells."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.record import IGNORED_BITS, IGNORED_SHIFT, WILD_FACTOR, WILD_FROM
from aftercast.engine.state.header import TICK, VALUE
from aftercast.engine.state.stored_layout import GIVEN_VALUES, HISTORY_PART, StoredLayout


class StepStatus(IntEnum):
    SEEN = 0
    MISSING = 1
    #: A time of the week at which the series has no entries, even if this once it had one.
    CLOSED = 2
    WILD = 3
    IGNORED = 4


class Record(NamedTuple):
    """Consecutive steps of a series, up to its latest."""

    #: Their baselines, or NaN. Without regressors, those are the values as they came.
    values: Floats
    status: NDArray[np.int64]
    #: How many at the end have their own value, and not their span's mean.
    exact: int

    @property
    def seen(self) -> Floats:
        """The values, with NaN for the steps of any other status."""
        return np.where(self.status == StepStatus.SEEN, self.values, np.nan)


def read_ring(block: Floats, layout: StoredLayout, name: str) -> Floats:
    """A copy of a ring's cells, from the oldest tick that it keeps."""
    ring, last = block[layout.span(name)], int(block[TICK])
    return ring[np.arange(max(1, last - len(ring) + 1), last + 1) % max(len(ring), 1)]


def given_values(block: Floats, layout: StoredLayout) -> Floats:
    """The latest steps' values as they came, with their effects, or NaN. See `are_ignored`."""
    if GIVEN_VALUES in layout.offsets:
        return read_ring(block, layout, GIVEN_VALUES)
    return read_record(block, layout).values


def latest_cell(block: Floats, layout: StoredLayout) -> Floats:
    """The latest tick's cell of the record, as an array of one."""
    ring = block[layout.history]
    return ring[int(block[TICK]) % len(ring) :][:1]


def latest_value(block: Floats, layout: StoredLayout) -> float:
    """The latest observation, even if it is ignored."""
    cell = latest_cell(block, layout)
    return with_ignored(cell).item() if are_ignored(cell)[0] else block.item(VALUE)


def are_ignored(cells: Floats) -> NDArray[np.bool_]:
    """Which of the NaN among a ring's cells are ignored steps."""
    return np.asarray(cells.view(np.int64) & IGNORED_BITS == IGNORED_BITS)


def with_ignored(cells: Floats) -> Floats:
    """A ring's cells, with the ignored steps' values in place of their NaN."""
    values, ignored = cells.copy(), are_ignored(cells)
    hidden = (cells[ignored].view(np.int64) << IGNORED_SHIFT).view(np.float64)
    values[ignored] = [float(f"{value:.10g}") for value in hidden.tolist()]
    return values


def read_record(block: Floats, layout: StoredLayout, *, older: bool = False) -> Record:
    """See `SeriesCopy.record`, which also tells which steps were closed."""
    values = read_ring(block, layout, HISTORY_PART)
    ticks = np.arange(int(block[TICK]) - len(values), int(block[TICK])) + 1
    if older:
        (place, steps), missing = layout.means, int(np.argmax(~np.isnan(values)))
        means = block[place]
        # A ring that has grown starts with steps that it never held. Their means still tell of them.
        if (
            len(means)
            and missing > 2 * steps
            and not np.isnan(means[(ticks[missing] // steps - 2) % len(means)])
        ):
            ticks, values = ticks[missing:], values[missing:]
        before = int(block[TICK]) - len(ticks)
        oldest = max(int(block[TICK]) // steps - len(means), 0)
        spans = np.arange(oldest, -(-before // steps)) % max(len(means), 1)
        values = np.append(np.repeat(means[spans], steps)[: max(before - oldest * steps, 0)], values)
    wild = np.abs(values) >= WILD_FROM
    values[wild] = np.where(np.abs(values[wild]) > WILD_FROM, values[wild] / WILD_FACTOR, 0.0)
    status = np.where(wild, StepStatus.WILD, StepStatus.MISSING * np.isnan(values))
    status[are_ignored(values)] = StepStatus.IGNORED
    return Record(values, status, len(ticks))


def carry_means(old: Floats, before: StoredLayout, block: Floats, layout: StoredLayout) -> None:
    """Work out a block's means from all that another knows, whose spans are of another length."""
    if old[TICK] >= layout.means[1]:
        cells, means = span_means(read_record(old, before, older=True).seen, int(old[TICK]), layout)
        block[cells] = means


def span_means(known: Floats, last: int, layout: StoredLayout) -> tuple[NDArray[np.int64], Floats]:
    """The block's cells for the spans that are kept, and their means, given the values up to tick `last`."""
    place, steps = layout.means
    count = place.stop - place.start
    spans = np.arange(max(last // steps - count, 0), last // steps)
    ticks = np.append(np.full(steps * count + steps, np.nan), known)[spans[0] * steps - last :]
    values = ticks[: len(spans) * steps].reshape(-1, steps)
    with np.errstate(invalid="ignore"):
        return place.start + spans % count, np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)
