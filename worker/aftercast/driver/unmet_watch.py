"""Noticing the profile keys that do not suit a series, once its step and season are known."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.driver import unmet
from aftercast.engine.clock import clock
from aftercast.engine.core import Engine
from aftercast.engine.profile import Profile
from aftercast.engine.state.header import CLOCK, COUNT
from aftercast.engine.step.kernels import OUT_N, STAGE
from aftercast.engine.step.order import Stage
from aftercast.entries.duration import Step

#: A series is looked at with its first observations, and then with one in so many: its step can change.
FIRST, EVERY = clock.SAMPLE + 2, 256


class UnmetWatch:
    """Finds fault with each key of a profile once, and not at all if the settings alone show it."""

    def __init__(self, profiles: Sequence[Profile]) -> None:
        self._said = {(found.profile, found.key) for found in unmet.in_profiles(profiles)}
        #: Series mostly are of a few kinds, which need judging only once.
        self._faults = lru_cache(maxsize=256)(self._find_faults)
        #: Of profiles with the same `match`, only the first serves any series.
        self._profiles = {profile.match: profile for profile in reversed(profiles)}
        self._found: list[unmet.Unmet] = []

    def take(self) -> list[unmet.Unmet]:
        """What has been found since the last call."""
        found, self._found = self._found, []
        return found

    def look(self, engine: Engine, names: Sequence[str], rows: Floats) -> None:
        counts = rows[:, OUT_N]
        due = (rows[:, STAGE] == Stage.DONE) & ((counts <= FIRST) | (counts % EVERY == 0))
        for series in dict.fromkeys(names[row] for row in np.flatnonzero(due).tolist()):
            self.refresh(engine, series)

    def refresh(self, engine: Engine, series: str) -> None:
        """Take note of a series that has changed, or has been restored or removed."""
        if series not in engine:
            return
        block, layout = engine.state_of(series)
        time, match = block[CLOCK:], layout.profile.match
        if not block[COUNT] or (time[clock.TIMED] and not time[clock.SETTLED]):
            return
        step = Step(float(time[clock.STEP]), int(time[clock.MONTHS]))
        faults = self._faults(match, layout.season, step, bool(time[clock.TIMED]))
        new = [unmet.Unmet(match, *fault, series) for fault in faults if (match, fault[0]) not in self._said]
        self._found += new
        self._said.update((match, found.key) for found in new)

    def _find_faults(self, match: str, season: int, step: Step, timed: bool) -> list[tuple[str, str]]:
        return list(unmet.by_series(self._profiles[match], step, season, timed))
