"""Which profile and which layout serve a series."""

import re
from fnmatch import translate

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.clock import clock
from aftercast.engine.clock.spacing import inferred_season
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.block_pool import BlockPool
from aftercast.engine.state.header import CLOCK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.snapshot import pack_layout
from aftercast.entries.duration import Step


class Catalogue:
    """One engine's layouts, each made when a series first needs it."""

    def __init__(self, settings: EngineSettings, keep_all: bool = False) -> None:
        self._keep_all = keep_all
        self.profiles = settings.resolved()
        self._globs = [re.compile(translate(profile.match)) for profile in self.profiles]
        self._steps = [Step.parse(profile.step) for profile in self.profiles]
        #: The outside sources that each profile uses, and a number for each source that any uses.
        self.sources_of = [profile.sources() for profile in self.profiles]
        self.sources = {name: i for i, name in enumerate(sorted(set().union(*self.sources_of)))}
        self.layouts: list[Layout] = []
        self.packed_layouts: list[bytes] = []
        #: Every layout's model names, after "" for a bank that sleeps.
        self.names = np.array([""], dtype=object)
        self._pools: dict[tuple[int, int], BlockPool] = {}

    def profile_of(self, series: str) -> int | None:
        """The number of the first profile that matches."""
        return next((number for number, glob in enumerate(self._globs) if glob.match(series)), None)

    def pool_for(self, profile: int, block: Floats | None = None) -> BlockPool:
        """The pool of the layout that a series belongs in, given what its clock has inferred so far."""
        season, step = self.profiles[profile].season, self._steps[profile]
        if season == "auto":
            if not step.microseconds and block is not None and block[CLOCK + clock.SETTLED]:
                step = Step(block[CLOCK + clock.STEP], int(block[CLOCK + clock.MONTHS]))
            season = inferred_season(step)
        if (profile, season) not in self._pools:
            layout = Layout(
                self.profiles[profile],
                season,
                len(self.layouts),
                len(self.names),
                list(self.sources),
                self._keep_all,
            )
            layout.link()
            packed = [*self.packed_layouts, pack_layout(layout.stored)]
            names = np.append(self.names, np.array(layout.names, dtype=object))
            # In one statement, so that an interrupt cannot leave them out of step.
            self.layouts, self.packed_layouts, self.names = [*self.layouts, layout], packed, names
            self._pools[profile, season] = BlockPool(layout)
        return self._pools[profile, season]
