"""Copying a series' state to a block of another layout, as when it grows or its profile changes."""

from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.header import TICK
from aftercast.engine.state.record import carry_means, given_values, read_ring
from aftercast.engine.state.stored_layout import (
    GIVEN_VALUES,
    HISTORY_PART,
    HOLIDAY_PART,
    PENDING_PART,
    PLAN_COLUMN,
    SPANS_PART,
    Part,
    StoredLayout,
)

#: How alike two names must be, from 0 to 1, to be taken for two spellings of one holiday.
SIMILAR = 0.75


class Transfer:
    """Copies what two layouts have in common: parts by name and shape, and within them models by name."""

    def __init__(self, old: StoredLayout, new: StoredLayout) -> None:
        self._old, self._new = old, new
        before, former = old.whole_parts, _former_holidays(old, new)
        sources = {part: part._replace(name=former.get(part.name, part.name)) for part in new.whole_parts}
        shared = [part for part in sources if sources[part] in before and part.name not in new.rings]
        # Pending forecasts mean nothing under other models or rules, so they go on only if parts were added.
        only_added = _lasting(shared) == _lasting(before)
        if not (only_added and (old.season, old.models) == (new.season, new.models)):
            shared = [part for part in shared if not part.name.startswith(PENDING_PART)]
        #: The names of the parts that are carried over.
        self.kept = {part.name for part in shared}
        columns = (name for name in new.offsets if name.startswith(PLAN_COLUMN))
        self._new_columns = [name for name in columns if name not in self.kept]
        models = [name for name in new.models if name in old.models]
        sides = [
            (_cells(old, before[sources[p]], models), _cells(new, new.whole_parts[p], models)) for p in shared
        ]
        self._source = np.concatenate([source[: len(target)] for source, target in sides])
        self._target = np.concatenate([target[: len(source)] for source, target in sides])

    def __call__(self, old: Floats, new: Floats) -> None:
        new[self._target] = old[self._source]
        for name in self._new.rings:
            self._carry_ring(old, name, new[self._new.span(name)])
        for name in self._new_columns:
            new[self._new.span(name)] = np.nan
        if SPANS_PART.format(self._new.means[1]) not in self.kept:
            carry_means(old, self._old, new, self._new)

    def _carry_ring(self, old: Floats, name: str, ring: Floats) -> None:
        """When a profile gains or loses all its regressors, the values go on as they were given."""
        stored, last = self._old, int(old[TICK])
        if name == GIVEN_VALUES or (
            name == HISTORY_PART and GIVEN_VALUES in stored.offsets.keys() - self._new.offsets
        ):
            cells = given_values(old, stored)
        else:
            cells = read_ring(old, stored, name) if name in stored.offsets else ring[:0]
        ticks = np.arange(last - min(len(cells), len(ring)), last) + 1
        ring[:] = np.nan
        ring[ticks % len(ring)] = cells[len(cells) - len(ticks) :]


def _lasting(parts: Iterable[Part]) -> set[Part]:
    """The parts without which pending forecasts are dropped."""
    others = (PENDING_PART, HOLIDAY_PART, HISTORY_PART)
    return {part for part in parts if not part.name.startswith(others)}


def _former_holidays(old: StoredLayout, new: StoredLayout) -> dict[str, str]:
    """For a holiday's part, the old part that had most of its days. One that has none goes by its name."""
    if not old.holidays:
        return _respelled_holidays(old, new)
    had = {day: name for name, days in old.holidays for day in days}
    former = {}
    for name, days in new.holidays:
        for source, count in Counter(had[day] for day in days if day in had).most_common(1):
            if 2 * count > len(days):
                former[name] = source
    return former


def _respelled_holidays(old: StoredLayout, new: StoredLayout) -> dict[str, str]:
    """An earlier release stored only names. There a new name takes over from a like one that has gone."""
    before, after = (
        {name.removeprefix(HOLIDAY_PART) for name in layout.offsets if name.startswith(HOLIDAY_PART)}
        for layout in (old, new)
    )
    return {
        HOLIDAY_PART + name: HOLIDAY_PART + source
        for name in after - before
        for source in get_close_matches(name, sorted(before - after), 1, SIMILAR)
    }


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
