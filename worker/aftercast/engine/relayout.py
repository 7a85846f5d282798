"""Moving a series into a layout: from a snapshot, when it grows, or when its step or its period is found."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.engine.intake.open_buckets import OpenBuckets
from aftercast.engine.intake.waiting import stored_entries
from aftercast.engine.parts import counter
from aftercast.engine.parts.bank import part_name
from aftercast.engine.parts.record import read_by_models
from aftercast.engine.state.block_pool import BlockPool
from aftercast.engine.state.gatherer import Reading
from aftercast.engine.state.header import HELD, NEXT_FIT, TICK
from aftercast.engine.state.layout import Layout, TopNode
from aftercast.engine.state.snapshot import DamagedSnapshot
from aftercast.engine.state.stored_layout import StoredLayout
from aftercast.engine.state.transfer import Transfer
from aftercast.engine.step.kernels import reissue, relearn
from aftercast.engine.step.order import release
from aftercast.models.base import Node


class _Newcomers(NamedTuple):
    """The nodes under one top node that have no state to go on from."""

    top: TopNode
    cells: list[slice]
    #: Whether the old layout had none of the top node's parts.
    all_new: bool


_Move = tuple[Transfer, list[_Newcomers]]


class Restored(NamedTuple):
    block: Floats
    #: What was waiting, and has no place to wait under changed settings: entries, and closed buckets.
    entries: list[Reading]
    observations: list[Reading]


class Relayout:
    """Keeps the parts that two layouts share. New models learn from what the series' history still holds."""

    def __init__(self) -> None:
        self._moves = WeakKeyDictionary[Layout, dict[StoredLayout, _Move | None]]()

    def restored(self, old: Floats, stored: StoredLayout, pool: BlockPool, totals: Floats) -> Restored:
        """A block from `pool` with a snapshot's state, ready for the series' next entry."""
        layout, move = pool.layout, self._move(stored, pool.layout)
        restored = Restored(block := pool.take(0.0 if move else old), [], [])
        try:
            if move:
                restored = _changed(old, stored, block, layout, move)
                reissue.call(block, layout.cells, totals)
            if layout.gatherer and not layout.gatherer.sound(block):
                raise ValueError("its open bucket or waiting entries are out of range")
        except ValueError as error:
            pool.give_back(block)
            raise DamagedSnapshot(str(error)) from None
        return restored

    def moved(self, old: Floats, before: Layout, pool: BlockPool) -> Floats:
        """A block from `pool` for a series that has grown, or whose step or period has changed."""
        block, layout = pool.take(), pool.layout
        if not (move := self._move(before.stored, layout)):
            block[:] = old
        elif before.kind._replace(room=layout.room, plan=layout.kind.plan) == layout.kind:
            move[0](old, block)
        else:
            # A record of another step keeps only as much as the models read.
            same_step = (before.kind.season, before.daily) == (layout.kind.season, layout.daily)
            if not same_step and old[TICK] > (kept := min(read_by_models(before), read_by_models(layout))):
                old = old.copy()
                for ring in (old[before.stored.span(name)] for name in before.stored.rings):
                    ring[(int(old[TICK]) - np.arange(kept, len(ring))) % len(ring)] = np.nan
                old[before.stored.means[0]] = np.nan
            _carry(old, block, layout, move)
        return block

    def _move(self, old: StoredLayout, layout: Layout) -> _Move | None:
        """None if the layouts are the same."""
        try:
            return self._moves[layout][old]
        except KeyError:
            move = None if old == layout.stored else _compare(old, layout)
            return self._moves.setdefault(layout, {}).setdefault(old, move)


def relearn_bank(block: Floats, layout: Layout) -> None:
    """Have every model start again from the record."""
    for top in layout.tops:
        relearn.call(block, layout.cells, top.spec, 1)


def _compare(old: StoredLayout, layout: Layout) -> _Move:
    transfer, newcomers = Transfer(old, layout.stored), []

    def without_state(node: Node) -> list[Node]:
        # What a new transform hands its children is not what they have learned from, so they are new too.
        if part_name(node) not in transfer.kept:
            return list(node.walk())
        return [inner for child in node.children for inner in without_state(child)]

    for top in layout.tops:
        if nodes := without_state(top.node):
            all_new = transfer.kept.isdisjoint(map(part_name, top.node.walk()))
            newcomers.append(_Newcomers(top, [layout.stored.span(part_name(n)) for n in nodes], all_new))
    return transfer, newcomers


def _changed(old: Floats, stored: StoredLayout, block: Floats, layout: Layout, move: _Move) -> Restored:
    """Fill `block` from the state of another layout."""
    entries, closed, part = [], [], layout.gatherer_part
    # Totals and increases are different series, so one that becomes or stops being a counter starts again.
    if (counter.PART in stored.offsets) == bool(layout.at(counter.PART)):
        _carry(old, block, layout, move)
        if part in move[0].kept:
            return Restored(block, [], [])
    if block[HELD] and layout.gatherer:
        entries.append(Reading(*as_python(release)(block)))
    if isinstance(layout.gatherer, OpenBuckets) and part in stored.offsets:
        closed = layout.gatherer.take_over(block, old[stored.span(part)])
    return Restored(block, entries + stored_entries(stored, old), closed)


def _carry(old: Floats, block: Floats, layout: Layout, move: _Move) -> None:
    transfer, newcomers = move
    transfer(old, block)
    block[NEXT_FIT] = 0.0
    for top, cells, all_new in newcomers:
        if all_new:
            relearn.call(block, layout.cells, top.spec, 1)
            continue
        # A model gets its values through the transforms above it, which must not see them twice. So the
        # history is replayed on a copy, and only the new nodes' state is taken from there.
        trial = block.copy()
        relearn.call(trial, layout.cells, top.spec, 1)
        for span in cells:
            block[span] = trial[span]
