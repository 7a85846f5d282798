"""Which profile and which layout serve a series."""

import re
from fnmatch import translate
from functools import lru_cache
from itertools import count
from weakref import WeakValueDictionary

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.engine.clock import clock
from aftercast.engine.clock.spacing import inferred_season, is_daily
from aftercast.engine.parts.plan import rows_in
from aftercast.engine.period.review import with_period
from aftercast.engine.profile import Profile
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state.block_pool import BlockPool
from aftercast.engine.state.header import CLOCK
from aftercast.engine.state.layout import Kind, Layout, room_for, room_kept
from aftercast.engine.state.stored_layout import StoredLayout
from aftercast.entries.batch import QUIET, TARGET
from aftercast.entries.duration import Step

#: So many layouts are kept though no series has them, since each new series passes through several.
IDLE_LAYOUTS = 16


@lru_cache(maxsize=1024)
def _kind(given: int | str, step: float, months: float, ticks: float) -> Kind:
    season = given if isinstance(given, int) else inferred_season(Step(step, int(months)))
    return Kind(season, as_python(is_daily)(step, season), room_for(season, ticks))


class Catalogue:
    """One engine's layouts. Each is made when a series needs it, and freed when none has for a while."""

    def __init__(self, settings: EngineSettings, keep_all: bool = False) -> None:
        self._keep_all = keep_all
        self.profiles = settings.resolved()
        self._globs = [re.compile(translate(profile.match)) for profile in self.profiles]
        self._steps: list[tuple[float, float]] = [Step.parse(profile.step) for profile in self.profiles]
        #: The fields that each profile uses, and a number for each that an entry may need.
        self.fields_of = [profile.fields() for profile in self.profiles]
        used = sorted(set().union(*self.fields_of))
        self.fields = {name: i for i, name in enumerate([TARGET, QUIET, *used] if used else [])}
        #: The model names of every bank, after "" for one that sleeps.
        self.names = np.array([""], dtype=object)
        self._first_names: dict[tuple[str, ...], int] = {}
        self._numbers = count()
        self._pools = WeakValueDictionary[tuple[int, Kind], BlockPool]()
        self._buffers = WeakValueDictionary[tuple[str, int], Floats]()
        self._recent: dict[tuple[int, Kind], BlockPool] = {}

    @property
    def layouts(self) -> list[Layout]:
        return [pool.layout for pool in self._pools.values()]

    def profile_of(self, series: str) -> int | None:
        """The number of the first profile that matches."""
        for number, glob in enumerate(self._globs):
            if glob.match(series):
                return number
        return None

    def profile_for(self, series: str) -> Profile | None:
        return None if (number := self.profile_of(series)) is None else self.profiles[number]

    def kind_of(self, profile: int, state: tuple[Floats, StoredLayout] | None = None) -> Kind:
        """What the profile makes of a new series, or of one with this state, its clock and its period."""
        step, given = self._steps[profile], self.profiles[profile].season
        if state is None:
            return _kind(given, *step, 0)
        block, stored = state
        if not step[0] and block.item(CLOCK + clock.SETTLED):
            step = block.item(CLOCK + clock.STEP), block.item(CLOCK + clock.MONTHS)
        kind = _kind(given, *step, room_kept(stored, block))
        if self.fields_of[profile]:
            kind = kind._replace(plan=rows_in(stored))
        return with_period(kind, block, stored) if given == "auto" else kind

    def pool_for(self, profile: int, kind: Kind) -> BlockPool:
        key = profile, kind
        pool = self._recent.pop(key, None) or self._pools.get(key)
        if pool is None:
            pool = self._pools[key] = BlockPool(self._layout(*key))
        self._recent[key] = pool
        if len(self._recent) > IDLE_LAYOUTS:
            del self._recent[next(iter(self._recent))]
        return pool

    def _layout(self, profile: int, kind: Kind) -> Layout:
        layout = Layout(self.profiles[profile], kind, self.fields, self._keep_all)
        if layout.names not in self._first_names:
            self.names = np.append(self.names, np.array(layout.names, dtype=object))
            self._first_names[layout.names] = len(self.names) - len(layout.names)
        layout.link(next(self._numbers), self._first_names[layout.names], self._buffers)
        return layout
