"""The named parts of a block, and how state is carried from one arrangement of them to another."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.cells import TICK

HISTORY_PART = "history"
#: Panels are named by this prefix. They mean nothing under another bank, so they are never carried over.
PENDING_PART = "panels"


class Part(NamedTuple):
    """`cells`, then `columns` of one cell a model, then `matrices` of one cell a pair of models."""

    name: str
    cells: int
    columns: int = 0
    matrices: int = 0

    def size(self, models: int) -> int:
        return self.cells + self.columns * models + self.matrices * models * models


@dataclass(frozen=True)
class StoredLayout:
    """All that is needed to make sense of a block."""

    season: int
    models: tuple[str, ...]
    parts: tuple[Part, ...]

    @cached_property
    def offsets(self) -> dict[str, int]:
        sizes = [part.size(len(self.models)) for part in self.parts]
        return {
            part.name: int(end) - size
            for part, size, end in zip(self.parts, sizes, np.cumsum(sizes), strict=True)
        }

    @cached_property
    def size(self) -> int:
        return sum(part.size(len(self.models)) for part in self.parts)

    @cached_property
    def history(self) -> slice:
        start = self.offsets[HISTORY_PART]
        return slice(start, start + next(part.cells for part in self.parts if part.name == HISTORY_PART))


def recent_values(block: Floats, stored: StoredLayout, limit: int) -> tuple[Floats, int]:
    """The series' last `limit` steps or fewer, NaN where missing, and the tick of the first."""
    ring, last = block[stored.history], int(block[TICK])
    first = max(1, last - min(limit, len(ring)) + 1)
    return ring[np.arange(first, last + 1) % len(ring)], first


class Transfer:
    """Copies what two manifests have in common: parts by name and shape, and within them models by name."""

    def __init__(self, old: StoredLayout, new: StoredLayout) -> None:
        self._old, self._new = old, new
        before = {part.name: part for part in old.parts}
        shared = [part for part in new.parts if before.get(part.name) == part]
        shared = [part for part in shared if not part.name.startswith((HISTORY_PART, PENDING_PART))]
        #: The names of the parts that are carried over.
        self.kept = {part.name for part in shared}
        models = [name for name in new.models if name in old.models]
        self._source = np.concatenate([_cells(old, part, models) for part in shared])
        self._target = np.concatenate([_cells(new, part, models) for part in shared])

    def __call__(self, old: Floats, new: Floats) -> None:
        new[self._target] = old[self._source]
        ring = new[self._new.history]
        values, first = recent_values(old, self._old, len(ring))
        ring[:] = np.nan
        ring[np.arange(first, first + len(values)) % len(ring)] = values


def _cells(stored: StoredLayout, part: Part, models: list[str]) -> NDArray[np.int64]:
    cells = [np.arange(part.cells)]
    if part.columns or part.matrices:
        count = len(stored.models)
        chosen = np.array([stored.models.index(name) for name in models], dtype=np.int64)
        cells += [part.cells + number * count + chosen for number in range(part.columns)]
        pairs = part.cells + part.columns * count + (chosen[:, None] * count + chosen).ravel()
        cells += [pairs + number * count * count for number in range(part.matrices)]
    return stored.offsets[part.name] + np.concatenate(cells)
