"""Copying a series' state from a block of one layout to a block of another, as when its profile changes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.stored_layout import HISTORY_PART, PENDING_PART, Part, StoredLayout, recent_values


class Transfer:
    """Copies what two layouts have in common: parts by name and shape, and within them models by name."""

    def __init__(self, old: StoredLayout, new: StoredLayout) -> None:
        self._old, self._new = old, new
        before = set(old.parts)
        shared = [part for part in new.parts if part in before and part.name != HISTORY_PART]
        # Pending forecasts mean nothing under other models or rules, so they go on only if parts were added.
        only_added = _lasting(shared) == _lasting(old.parts)
        if not (only_added and (old.season, old.models) == (new.season, new.models)):
            shared = [part for part in shared if not part.name.startswith(PENDING_PART)]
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


def _lasting(parts: Iterable[Part]) -> set[Part]:
    return {part for part in parts if part.name != HISTORY_PART and not part.name.startswith(PENDING_PART)}


def _cells(layout: StoredLayout, part: Part, models: list[str]) -> NDArray[np.int64]:
    """The offsets of a part's leading cells, and of those cells that belong to these models."""
    cells = [np.arange(part.cells)]
    if part.columns or part.matrices:
        count = len(layout.models)
        chosen = np.array([layout.models.index(name) for name in models], dtype=np.int64)
        cells += [part.cells + number * count + chosen for number in range(part.columns)]
        pairs = part.cells + part.columns * count + (chosen[:, None] * count + chosen).ravel()
        cells += [pairs + number * count * count for number in range(part.matrices)]
    return layout.offsets[part.name] + np.concatenate(cells)
