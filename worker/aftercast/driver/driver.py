"""The one loop that runs an engine, for the worker, the backtest and the library alike."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Protocol

from aftercast.driver import unmet
from aftercast.driver.fits import Fitter
from aftercast.driver.head_start import HeadStart
from aftercast.driver.unmet_watch import UnmetWatch
from aftercast.engine.core import Engine, Learning
from aftercast.engine.intake.gathering import batch_of
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.settings import ALERTING_KEYS, GATHERING_KEYS, EngineSettings
from aftercast.engine.step.refresh import LIMIT, OUTLOOK
from aftercast.engine.views import Totals
from aftercast.entries.batch import AlertState, Batch
from aftercast.entries.results import Results

#: Called while work is slow. It may raise, to give the work up.
Waiting = Callable[[], None] | None


class Keeper(Protocol):
    """Whoever keeps an engine's outlooks. It is called on the thread that changes the engine."""

    def refresh(self, copy: SeriesCopy) -> None:
        """`copy` is a series just after an observation that refreshes its outlook."""

    def forget(self, series: str) -> None:
        """The series has been removed."""


class Driver(Engine):
    """An engine, and what does the work that falls due in it: fits, limit checks and kept outlooks."""

    def __init__(self, settings: EngineSettings, *, keep_all: bool = False) -> None:
        super().__init__(settings, keep_all=keep_all)
        self._settings, profiles = settings, settings.resolved()
        may_not_suit = any(unmet.is_set(profile, key) for profile in profiles for key in unmet.SERIES_KEYS)
        self._unmet = UnmetWatch(profiles) if may_not_suit else None
        self._fitter = Fitter()
        self._checks = LIMIT * settings.watches_limits
        self.has_buckets = any(profile.bucket for profile in profiles)
        #: Set by a worker that keeps outlooks.
        self.keeper: Keeper | None = None

    @cached_property
    def plain(self) -> "Driver":
        """An engine to rebuild a series in, and to leave empty. It learns observations as they are."""
        return Driver(self._settings.without(*ALERTING_KEYS, *GATHERING_KEYS))

    def process(
        self, batch: Batch, waiting: Waiting = None, *, trace: bool = False, replay: bool = False
    ) -> Results:
        """Learn a batch. While it waits for a fit, it calls `waiting` about every 50 ms.

        If that wait is interrupted, the values that were learned stay learned, and the engine can go on.
        A `replay` of the journal raises no alerts and checks no limits: it brings its own alert states.
        With plans, `bucket`, `grace` or `counter`, read the output through `results.observed`.
        """
        return self._drive(self.begin(batch, trace, replay), waiting, batch.alert_states)

    def start_replay(self, batch: Batch, waiting: Waiting) -> Callable[[], Results]:
        """`process` a replay on another thread. Call the result to finish, before touching its series."""
        learning = self.begin(batch, trace=False, replay=True)
        head_start = HeadStart(self._table, learning.rows)

        def finish() -> Results:
            head_start.settle()
            return self._drive(learning, waiting, batch.alert_states)

        return finish

    def restore(self, series: str, snapshot: bytes) -> None:
        """`load` a series, and learn what can no longer wait under its profile."""
        _, entries, closed = self.load(series, snapshot)
        if closed:
            self._drive(self.begin(batch_of([series] * len(closed), closed), False, True, gather=False), None)
        if entries:
            self.process(batch_of([series] * len(entries), entries), replay=True)

    def remove(self, series: str) -> None:
        super().remove(series)
        if self.keeper is not None:
            self.keeper.forget(series)

    def take_totals(self) -> Totals:
        totals, fitter = super().take_totals(), self._fitter
        totals.fits, totals.failed_fits, fitter.fits, fitter.failed_fits = (
            fitter.fits,
            fitter.failed_fits,
            0,
            0,
        )
        return totals

    def take_unmet(self) -> list[unmet.Unmet]:
        """The keys found since the last call not to suit a series. `Settings.unmet` has the others."""
        return self._unmet.take() if self._unmet else []

    def _drive(
        self, learning: Learning, waiting: Waiting, alert_states: Mapping[str, AlertState] = {}
    ) -> Results:
        stopping = 0 if learning.replay else self._checks + OUTLOOK * (self.keeper is not None)
        refreshed: dict[str, SeriesCopy] = {}
        while due := self.advance(learning, stopping):
            for row, wanted in due.refreshes:
                copy = self.copy_of(learning.batch.series[row])
                assert copy
                if wanted & OUTLOOK:  # Only a series' last refresh in the batch is worth computing.
                    refreshed[copy.series] = copy
                if wanted & LIMIT:
                    self._check_limit(learning, row, copy, waiting)
            if due.fits:
                self._serve_fits(due.fits, learning.results.refitted, waiting)
        for copy in refreshed.values():
            assert self.keeper is not None
            self.keeper.refresh(copy)
        if self._unmet:
            self._unmet.look(self, learning.batch.series, learning.rows.cells)
        for series, state in alert_states.items():
            self.set_alert_state(series, state)
        return self.finish(learning)

    def _check_limit(self, learning: Learning, row: int, copy: SeriesCopy, waiting: Waiting) -> None:
        from aftercast.outlook import crossing  # Slow to import, and most settings have no limit.

        if waiting:
            waiting()
        if found := crossing.crossing_of(copy):
            self.note_crossing(learning, row, copy, found)

    def _serve_fits(self, paused: list[str], refitted: set[str], waiting: Waiting) -> None:
        """Return once at least one of the series can go on."""
        while not sum(self.resume(name, partial(self._fitter.serve, name, refitted)) for name in paused):
            self._fitter.wait(0.05)
            if waiting:
                waiting()

    def _replaced(self, series: str) -> None:
        super()._replaced(series)
        self._fitter.forget(series)
        if self._unmet:
            self._unmet.refresh(self, series)
