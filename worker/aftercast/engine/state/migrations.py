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
from numpy.typing import NDArray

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
    #: Then gives the parts that lose their last cells, and how many each keeps. One that keeps none goes.
    shortened: Callable[[StoredLayout], dict[str, int]] | None = None


def _mark_negative(layout: StoredLayout, block: Floats) -> None:
    """Version 1 did not record that a series had been negative, so its kept values must tell."""
    block[28] = (block[layout.history] < 0).any()


def _record_wild_values(layout: StoredLayout, block: Floats) -> None:
    """Version 3 had the latest wild values in a list of ticks and values, and NaN in their place."""
    ring, last = block[layout.history], block[1]
    listed = block[layout.span("wild values")][13:] if "wild values" in layout.offsets else np.empty(0)
    for tick, value in listed.reshape(-1, 2).tolist():
        if max(last - len(ring), 0) < tick <= last and np.isnan(ring[int(tick) % len(ring)]):
            ring[int(tick) % len(ring)] = np.copysign(max(abs(value) * 2.0**691, 2.0**333), value)


def _without_lists_and_clippers(layout: StoredLayout) -> dict[str, int]:
    """Version 3's default bank clipped spikes in three transforms. A listed model may have one's name.

    Its detector goes too. The present one learns from the record.
    """
    names = (prefix + name for prefix in ("", "default.") for name in ("steady", "steady_mul", "steady_add"))
    gone = {f"model {name}": 0 for name in names if name not in layout.models}
    return gone | {"wild values": 12, "anomaly detector": 0}


#: The first entry turns version 1 into version 2, and so on.
MIGRATIONS: tuple[Migration, ...] = (
    Migration((NewCells("header", after=28, values=(0.0,) * 7),), derive=_mark_negative),
    Migration((NewCells("header", after=28, values=(0.0,) * 4), NewCells("header", after=35, values=(0.0,)))),
    Migration(derive=_record_wild_values, shortened=_without_lists_and_clippers),
)


def current_version() -> int:
    return 1 + len(MIGRATIONS)


def migrate(version: int, layout: StoredLayout, block: Floats) -> tuple[StoredLayout, Floats]:
    """The state in the current version. Raises `ValueError` if it is not what `version` wrote."""
    for migration in MIGRATIONS[version - 1 :]:
        layout, positions, values = insertions(migration, layout)
        block = np.insert(block, positions, values) if values else block.copy()
        if migration.derive:
            try:
                migration.derive(layout, block)
            except Exception as error:
                # A fault of ours must stop the worker. Taken for damage, it would start the series again.
                raise RuntimeError(f"a migration of state from version {version} failed") from error
        if migration.shortened:
            layout, kept = _cells_kept(migration.shortened, layout)
            block = block[kept]
    return layout, block


@lru_cache(maxsize=256)
def _cells_kept(
    shortened: Callable[[StoredLayout], dict[str, int]], layout: StoredLayout
) -> tuple[StoredLayout, NDArray[np.bool_]]:
    sizes, kept = shortened(layout), np.ones(layout.size, bool)
    for name in sizes.keys() & layout.offsets.keys():
        kept[layout.span(name)][sizes[name] :] = False
    parts = [
        p._replace(cells=min(sizes.get(p.name, p.cells), p.cells))
        for p in layout.parts
        if sizes.get(p.name, 1)
    ]
    return replace(layout, parts=tuple(parts)), kept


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
