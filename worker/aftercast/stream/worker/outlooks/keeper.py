"""Keeping the hash `outlooks` and the gauges fresh, for the profiles that ask for it."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np
import orjson

from aftercast.driver.driver import Driver
from aftercast.engine.profile import Profile
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.survey import MINUTE
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import OutlookError, Request
from aftercast.settings.schema import Settings
from aftercast.stream.connection.link import Link
from aftercast.stream.storage.outlook_record import outlook_record
from aftercast.stream.worker.outlooks.gauges import OutlookGauges

log = logging.getLogger("aftercast.stream.outlooks")


class Changes(NamedTuple):
    """What one commit does to the outlooks. None removes a series' own."""

    stored: dict[str, bytes | None]
    gauges: dict[str, OutlookGauges | None]


class OutlookKeeper:
    """The `Keeper` of one partition's engine."""

    def __init__(self, settings: Settings, engine: Driver) -> None:
        self._engine, self._metrics = engine, settings.metrics
        self._matches = settings.metrics.matcher()
        self._requests = {
            kept: Request.parse(kept.ahead, kept.quantiles) for p in settings.profile if (kept := p.outlook)
        }
        self._changes = Changes({}, {})
        self._warned: set[str] = set()
        #: The series that have gauges, or will once their commit is confirmed.
        self._charted: set[str] = set()
        #: How many of those are silent, which leaves room for as many others, and when to count them again.
        self._silent, self._next_count = 0, -inf
        #: As of the last confirmed commit, oldest first. Other threads copy it.
        self.gauges: dict[str, OutlookGauges] = {}
        engine.keeper = self

    def load(self, link: Link, key: str, waiting: Callable[[], None]) -> None:
        """Take the gauges from the outlooks that are stored, those of silent series last."""
        survey = self._engine.survey()
        silent = survey.silent_from < survey.present()
        for series in survey.where(~silent) + survey.where(silent):
            if len(self._charted) == self._metrics.max_series:
                return
            waiting()
            profile = self._engine.profile_of(series) if self._has_room(series) else None
            if profile and profile.outlook and (stored := link.call("HGET", key, series)):
                # A value that someone else has overwritten is put right by the next refresh.
                with suppress(ValueError, LookupError, TypeError):
                    step = SeriesCopy(series, *self._engine.state_of(series)).step
                    self.gauges[series] = OutlookGauges.of(orjson.loads(stored), step)
                    self._charted.add(series)

    def refresh(self, copy: SeriesCopy) -> None:
        profile, series = copy.layout.profile, copy.series
        assert profile.outlook
        try:
            outlook = compute_outlook(copy, self._requests[profile.outlook])
        except OutlookError as error:
            self._warn(profile, copy, error)
            self.forget(series)
            return
        record = outlook_record(outlook, copy.view, profile.outlook.ahead)
        self._changes.stored[series] = orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)
        if series not in self._charted and self._next_count <= (now := min(copy.view.ts, 1000 * time.time())):
            self._count_silent(now)
        if series in self._charted or self._has_room(series):
            self._charted.add(series)
            self._changes.gauges[series] = OutlookGauges.of(record, copy.step)

    def forget(self, series: str) -> None:
        self._changes.stored[series] = None
        if series in self._charted:
            self._drop_gauges(series)

    def take(self) -> Changes:
        """The changes since the last call."""
        changes, self._changes = self._changes, Changes({}, {})
        return changes

    def confirm(self, gauges: dict[str, OutlookGauges | None]) -> None:
        """Show the gauges of a commit that Redis has taken."""
        for series, new in gauges.items():
            if new is None:
                self.gauges.pop(series, None)
            else:
                self.gauges[series] = new

    def _has_room(self, series: str) -> bool:
        return len(self._charted) - self._silent < self._metrics.max_series and bool(self._matches(series))

    def _count_silent(self, now: float) -> None:
        """They keep their gauges in case they return. If they are too many, the longest silent lose them."""
        survey = self._engine.survey(self._charted)
        silent = np.argsort(survey.silent_from)[: np.count_nonzero(survey.silent_from < now)]
        self._silent, self._next_count = min(len(silent), self._metrics.max_series), now + MINUTE
        for row in silent[: len(silent) - self._silent]:
            self._drop_gauges(survey.names[row])

    def _drop_gauges(self, series: str) -> None:
        self._charted.remove(series)
        self._changes.gauges[series] = None

    def _warn(self, profile: Profile, copy: SeriesCopy, error: OutlookError) -> None:
        """Once for each profile. One observation is too few to tell a step from."""
        if copy.count > 1 and profile.match not in self._warned:
            self._warned.add(profile.match)
            log.warning("No outlook is kept for %r, or for others like it: %s", copy.series, error)
