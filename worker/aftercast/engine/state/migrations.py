"""How the state in an older snapshot is brought up to date as it is read.

A new part needs nothing here: it starts as zeros. A part that gains cells, such as the header or the clock
in it, needs one more entry in `MIGRATIONS`. That raises the snapshots' version, so an older release refuses
the new ones and overwrites nothing. Entries describe stored data, so they use plain numbers, not the names
of cells, and never change once released.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.state.stored_layout import StoredLayout


class NewCells(NamedTuple):
    """Cells that are put into every part whose name matches the glob `parts`."""

    parts: str
    #: How many of the part's cells, as it was stored, come before them.
    after: int
    values: tuple[float, ...]


@dataclass(frozen=True)
class Migration:
    """Turns one version's state into the next one's."""

    new_cells: tuple[NewCells, ...] = ()
    #: Then changes the block in place, for cells whose values follow from the rest of it.
    derive: Callable[[StoredLayout, Floats], None] | None = None


def _mark_negative(layout: StoredLayout, block: Floats) -> None:
    """Version 1 did not record that a series had been negative, so its kept values must tell."""
    block[28] = (block[layout.history] < 0).any()


#: The first entry turns version 1 into version 2, and so on.
MIGRATIONS: tuple[Migration, ...] = (
    Migration((NewCells("header", after=28, values=(0.0,) * 7),), derive=_mark_negative),
    Migration((NewCells("header", after=28, values=(0.0,) * 4), NewCells("header", after=35, values=(0.0,)))),
    Migration(),  # Version 4 has size classes.
)


def current_version() -> int:
    return 1 + len(MIGRATIONS)


def migrate(version: int, layout: StoredLayout, block: Floats) -> tuple[StoredLayout, Floats]:
    """The state in the current version. Raises `ValueError` if it is not what `version` wrote."""
    for migration in MIGRATIONS[version - 1 :]:
        layout, positions, values = insertions(migration, layout)
        block = np.insert(block, positions, values)
        if migration.derive:
            try:
                migration.derive(layout, block)
            except Exception as error:
                # A fault of ours must stop the worker. Taken for damage, it would start the series again.
                raise RuntimeError(f"a migration of state from version {version} failed") from error
    return layout, block


@lru_cache(maxsize=256)
def insertions(migration: Migration, layout: StoredLayout) -> tuple[StoredLayout, list[int], list[float]]:
    """The grown layout, and for each new cell its value and the old cell that it goes before."""
    parts, positions, values = [], list[int](), list[float]()
    for part in layout.parts:
        additions = [new for new in migration.new_cells if fnmatchcase(part.name, new.parts)]
        for new in additions:
            if new.after > part.cells:
                raise ValueError(f"the part {part.name!r} has only {part.cells} cells")
            positions += [layout.offsets[part.name] + new.after] * len(new.values)
            values += new.values
        parts.append(part._replace(cells=part.cells + sum(len(new.values) for new in additions)))
    return replace(layout, parts=tuple(parts)), positions, values
