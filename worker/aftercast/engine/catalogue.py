"""Which layout serves a series, and how a series moves from one to another."""

import re
from fnmatch import translate
from typing import Any, cast

import numpy as np

from aftercast.engine import clock
from aftercast.engine.batch import Floats
from aftercast.engine.cells import CLOCK, NEXT_FIT
from aftercast.engine.duration import Step
from aftercast.engine.layout import Layout, Placed, part_name
from aftercast.engine.parts import Manifest, Transfer
from aftercast.engine.profile import EngineSettings
from aftercast.engine.snapshot import pack_manifest
from aftercast.engine.spacing import season_of
from aftercast.engine.step import relearn
from aftercast.engine.table import Shelf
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
        self.packed_manifests: list[bytes] = []
        #: Every layout's model names, after "" for a bank that sleeps.
        self.names = np.array([""], dtype=object)
        self._shelves: dict[tuple[int, int], Shelf] = {}
        self._moves: dict[tuple[int, int], tuple[Manifest, Transfer | None, list[Placed]]] = {}

    def profile_of(self, series: str) -> int | None:
        return next((number for number, glob in enumerate(self._globs) if glob.match(series)), None)

    def shelf_for(self, profile: int, block: Floats | None = None) -> Shelf:
        """Where a series belongs, given what its clock has inferred so far."""
        season, step = self.profiles[profile].season, self._steps[profile]
        if season == "auto":
            if not step.microseconds and block is not None and block[CLOCK + clock.SETTLED]:
                step = Step(block[CLOCK + clock.STEP], int(block[CLOCK + clock.MONTHS]))
            season = int(cast(Any, season_of).py_func(*step))
        if (profile, season) not in self._shelves:
            layout = Layout(
                self.profiles[profile], season, len(self.layouts), len(self.names), list(self.sources)
            )
            layout.link()
            self.layouts.append(layout)
            self.packed_manifests.append(pack_manifest(layout.manifest))
            self.names = np.append(self.names, np.array(layout.names, dtype=object))
            self._shelves[profile, season] = Shelf(layout)
        return self._shelves[profile, season]

    def move(self, old: Floats, manifest: Manifest, shelf: Shelf) -> tuple[Floats, bool]:
        """A block from `shelf` with the old one's state, and whether that had to be rearranged.

        Models that are new start from what the history still holds.
        """
        block, layout = shelf.take(), shelf.layout
        # Hashing a manifest is slow. The entry holds on to it, so its id is not reused.
        key = (id(manifest), layout.number)
        if key not in self._moves:
            transfer = None if manifest == layout.manifest else Transfer(manifest, layout.manifest)
            fresh = [
                top
                for top in layout.tops
                if transfer and not any(part_name(node) in transfer.kept for node in top.node.walk())
            ]
            self._moves[key] = manifest, transfer, fresh
        _, transfer, fresh = self._moves[key]
        if transfer is None:
            block[:] = old
            return block, False
        transfer(old, block)
        block[NEXT_FIT] = 0.0
        address = block.ctypes.data
        for top in fresh:
            relearn.call(address, layout.address + 8 * top.record, 1)
        return block, True
