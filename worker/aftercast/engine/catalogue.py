"""Which layout serves a series, and how a series moves from one to another."""

import re
from fnmatch import translate

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock import clock
from aftercast.engine.clock.spacing import inferred_season
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.cells import CLOCK, NEXT_FIT
from aftercast.engine.state.layout import Layout, TopNode, part_name
from aftercast.engine.state.series_table import BlockPool
from aftercast.engine.state.snapshot import pack_layout
from aftercast.engine.state.stored_layout import StoredLayout, Transfer
from aftercast.engine.step.kernels import relearn
from aftercast.entries.duration import Step
from aftercast.models.base import Shape


class Catalogue:
    """One engine's layouts, each made when a series first needs it."""

    def __init__(self, settings: EngineSettings) -> None:
        self.profiles = settings.resolved()
        self._globs = [re.compile(translate(profile.match)) for profile in self.profiles]
        self._steps = [Step.parse(profile.step) for profile in self.profiles]
        #: The outside sources that each profile uses, and a number for each of them all.
        self.sources_of = [
            {leaf.source for node in profile.bank(Shape(1, 1)) for leaf in node.leaves() if leaf.source}
            for profile in self.profiles
        ]
        self.sources = {name: i for i, name in enumerate(sorted(set().union(*self.sources_of)))}
        self.layouts: list[Layout] = []
        self.packed_layouts: list[bytes] = []
        #: Every layout's model names, after "" for a bank that sleeps.
        self.names = np.array([""], dtype=object)
        self._pools: dict[tuple[int, int], BlockPool] = {}
        self._moves: dict[tuple[int, int], tuple[StoredLayout, Transfer | None, list[TopNode]]] = {}

    def profile_of(self, series: str) -> int | None:
        return next((number for number, glob in enumerate(self._globs) if glob.match(series)), None)

    def pool_for(self, profile: int, block: Floats | None = None) -> BlockPool:
        """Where a series belongs, given what its clock has inferred so far."""
        season, step = self.profiles[profile].season, self._steps[profile]
        if season == "auto":
            if not step.microseconds and block is not None and block[CLOCK + clock.SETTLED]:
                step = Step(block[CLOCK + clock.STEP], int(block[CLOCK + clock.MONTHS]))
            season = inferred_season(step)
        if (profile, season) not in self._pools:
            layout = Layout(
                self.profiles[profile], season, len(self.layouts), len(self.names), list(self.sources)
            )
            layout.link()
            self.layouts.append(layout)
            self.packed_layouts.append(pack_layout(layout.stored))
            self.names = np.append(self.names, np.array(layout.names, dtype=object))
            self._pools[profile, season] = BlockPool(layout)
        return self._pools[profile, season]

    def move(self, old: Floats, stored: StoredLayout, pool: BlockPool) -> tuple[Floats, bool]:
        """A block from `pool` with the old one's state, and whether that had to be rearranged.

        Models that are new start from what the history still holds.
        """
        block, layout = pool.take(), pool.layout
        # Hashing a stored is slow. The entry holds on to it, so its id is not reused.
        key = (id(stored), layout.number)
        if key not in self._moves:
            transfer = None if stored == layout.stored else Transfer(stored, layout.stored)
            fresh = [
                top
                for top in layout.tops
                if transfer and not any(part_name(node) in transfer.kept for node in top.node.walk())
            ]
            self._moves[key] = stored, transfer, fresh
        _, transfer, fresh = self._moves[key]
        if transfer is None:
            block[:] = old
            return block, False
        transfer(old, block)
        block[NEXT_FIT] = 0.0
        address = block.ctypes.data
        for top in fresh:
            relearn.call(address, layout.address + 8 * top.spec, 1)
        return block, True
