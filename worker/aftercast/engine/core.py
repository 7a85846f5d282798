"""The engine: entries in, forecasts out. The worker and the backtest both drive it."""

import threading
from collections.abc import Callable

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.catalogue import Catalogue
from aftercast.engine.clock import clock
from aftercast.engine.describe import SUMMARY_CELLS, summarise
from aftercast.engine.fits import Fitter
from aftercast.engine.profile import Profile
from aftercast.engine.relayout import Relayout
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.settings import EngineSettings
from aftercast.engine.stages.admission import Admission
from aftercast.engine.stages.alerts import Monitor
from aftercast.engine.stages.buckets import Buckets
from aftercast.engine.stages.refresh import Keeper, find_refreshes, refreshing_rows
from aftercast.engine.state import snapshot
from aftercast.engine.state.cells import CLOCK, PROGRESS, TOTAL_CELLS, Progress
from aftercast.engine.state.history import rebuild_spans
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.series_table import SeriesTable, gather
from aftercast.engine.step.kernels import reissue, relearn, step
from aftercast.engine.step.rows import BatchRows
from aftercast.engine.views import SeriesView, Totals
from aftercast.entries.batch import Batch, Refusal
from aftercast.entries.duration import Step
from aftercast.entries.results import Bucketed, Results

Waiting = Callable[[], None] | None


def prepare(settings: EngineSettings, on_compile: Callable[[str], None] | None = None) -> None:
    """Load every kernel that the settings can need. `on_compile` hears of each that must be compiled."""
    kernels = [step, relearn, reissue, gather, rebuild_spans]
    for profile in settings.resolved():
        for season in (1, 2) if profile.season == "auto" else (profile.season,):
            kernels += Layout(profile, season, 0, 0, ()).kernels
    for kernel in kernels:
        kernel.load(on_compile)


class Engine:
    """The state of a set of series. One thread changes it; any may read it."""

    def __init__(self, settings: EngineSettings, *, keep_all: bool = False) -> None:
        """With `keep_all`, traces hold every forecast at every distance, at a cost in memory alone."""
        self._catalogue = catalogue = Catalogue(settings, keep_all)
        self._table = table = SeriesTable()
        self._admission = Admission(catalogue, table, settings.max_series)
        bucketed = any(profile.bucket for profile in catalogue.profiles)
        self._buckets = Buckets(catalogue, table, self._admission) if bucketed else None
        self._monitor = Monitor(table) if settings.monitored else None
        self._relayout = Relayout()
        self._fitter = Fitter()
        self._detail = any(profile.detail for profile in catalogue.profiles)
        self._paths = any(profile.horizon != 1 for profile in catalogue.profiles)
        self._totals = np.zeros(TOTAL_CELLS)
        self._lock = threading.Lock()
        #: Set by a worker that keeps outlooks.
        self.keeper: Keeper | None = None

    def __len__(self) -> int:
        return len(self._table.slots)

    def __contains__(self, series: str) -> bool:
        return series in self._table.slots

    def process(
        self, batch: Batch, waiting: Waiting = None, *, trace: bool = False, replay: bool = False
    ) -> Results:
        """Learn a batch. While it waits for a fit, it calls `waiting` about every 50 ms.

        If that wait is interrupted, the values that were learned stay learned, and the engine can go on.
        A `replay` of the journal raises no alerts and changes no flag, since snapshots already hold those.
        With buckets only `refused` follows the batch's rows: read the rest through `results.observed`.
        """
        if self._buckets is None:
            return self._learn(batch, waiting, trace, replay)
        refused: dict[int, Refusal] = {}
        with self._lock:
            observations, rows = self._buckets.fill(batch, refused)
        learned = self._learn(observations, waiting, trace, replay)
        refused.update((rows[row], refusal) for row, refusal in learned.refused.items())
        return Bucketed.of(refused, observations, learned)

    def snapshot(self, series: str) -> bytes:
        block, layout = self._table[self._table.slots[series]]
        return snapshot.encode(self._catalogue.packed_layouts[layout.number], block)

    def restore(self, series: str, stored: bytes) -> None:
        """Take a series from its snapshot. If its profile has changed, the unchanged parts are kept."""
        old_layout, old = snapshot.decode(stored)
        profile = self._catalogue.profile_of(series)
        if profile is None:
            raise LookupError(f"no profile matches {series!r}")
        with self._lock:
            pool = self._catalogue.pool_for(profile, old)
            self._table.put(series, pool, self._relayout.restored(old, old_layout, pool, self._totals))
            self._replaced(series)

    def remove(self, series: str) -> None:
        with self._lock:
            self._table.remove(series)
            self._replaced(series)
        if self.keeper is not None:
            self.keeper.forget(series)

    def names(self) -> list[str]:
        with self._lock:
            return list(self._table.slots)

    def describe(self, series: str) -> SeriesView | None:
        copy = self.copy_of(series)
        return copy.view if copy else None

    def copy_of(self, series: str) -> SeriesCopy | None:
        with self._lock:
            if (slot := self._table.slots.get(series)) is None:
                return None
            block, layout = self._table[slot]
            block = block.copy()
            if self._table.directory[slot, PROGRESS] != Progress.READY:
                # It has learned a value and not yet forecast the next, so the copy does that without waiting.
                reissue.call(block, layout.cells, np.zeros(TOTAL_CELLS))
            return SeriesCopy(series, block, layout)

    def refreshing_rows(self, batch: Batch) -> list[int]:
        """The rows that would refresh a kept outlook, and those of series for which that is not yet known."""
        with self._lock:
            return refreshing_rows(self._table, batch)

    def profile_of(self, series: str) -> Profile | None:
        """The profile that serves the series, or would."""
        with self._lock:
            if (slot := self._table.slots.get(series)) is not None:
                return self._table[slot][1].profile
        number = self._catalogue.profile_of(series)
        return None if number is None else self._catalogue.profiles[number]

    def step_of(self, series: str, settled: bool = False) -> Step:
        """The series' step, without copying it. With `settled`, a provisional one counts as unknown."""
        with self._lock:
            if (slot := self._table.slots.get(series)) is not None:
                time = self._table[slot][0][CLOCK:]
                if time[clock.SETTLED] or (time[clock.STEP] and not settled):
                    return Step(float(time[clock.STEP]), int(time[clock.MONTHS]))
        profile = self.profile_of(series)
        return Step.parse(profile.step) if profile else Step()

    def recent_errors(self) -> tuple[list[str], Floats]:
        """Every series' name, and a row of its MAE, RMSE, MASE and coverage."""
        with self._lock:
            names = list(self._table.slots)
            slots = np.fromiter(self._table.slots.values(), np.int64, len(names))
            heads = self._table.leading_cells(slots, SUMMARY_CELLS)
        return names, summarise(heads)

    def count_over_tolerance(self) -> int:
        return len(self._monitor.over) if self._monitor else 0

    def take_totals(self) -> Totals:
        """The counts since the last call."""
        scored, covered, resets = map(int, self._totals)
        totals = Totals(scored, covered, resets, self._fitter.fits, self._fitter.failed_fits)
        self._totals[:] = self._fitter.fits = self._fitter.failed_fits = 0
        return totals

    def _learn(self, batch: Batch, waiting: Waiting, trace: bool, replay: bool) -> Results:
        catalogue, results = self._catalogue, Results(np.empty(0), [], {})
        results.models = [b"{}"] * len(batch) if self._detail else None
        results.path = [b"[]"] * len(batch) if self._paths else None
        with self._lock:
            slots = self._admission.slots(batch, results.refused)
        rows = BatchRows(batch, slots, results.refused, catalogue.sources)
        issued = (self._detail or self._paths) and not replay

        def advance() -> None:
            while True:
                with self._lock:
                    rows.trace(catalogue.layouts, scored=trace, issued=issued)
                    if not rows.advance(self._table.directory, self._totals):
                        return
                self._resume_some([batch.series[row] for row in rows.held_up()], results.refitted, waiting)

        if self.keeper is not None:
            due, later = find_refreshes(self._table, batch, slots, results.refused)
            with rows.holding_back(later):
                advance()
            for copy in filter(None, map(self.copy_of, due)):
                self.keeper.refresh(copy)
        advance()
        rows.fill(results, catalogue.layouts, catalogue.names)
        if self._monitor and not replay:
            with self._lock:
                results.alerts = list(self._monitor.alerts(batch.series, rows.cells))
        return results

    def _resume_some(self, paused: list[str], refitted: set[str], waiting: Waiting) -> None:
        """Return once at least one of the paused series can go on."""
        while not sum(self._resume(series, refitted) for series in paused):
            self._fitter.wait(0.05)
            if waiting:
                waiting()

    def _resume(self, series: str, refitted: set[str]) -> bool:
        """Give a paused series the layout and the fits that it needs. False if it must wait."""
        with self._lock:
            slot, profile = self._table.slots[series], self._catalogue.profile_of(series)
            block, layout = self._table[slot]
            assert profile is not None
            pool = self._catalogue.pool_for(profile, block)
            if pool.layout is not layout:
                block = self._relayout.reseasoned(block, layout, pool)
                self._fitter.forget(series)
                self._table.put(series, pool, block, Progress.PAUSED)
            if ready := self._fitter.serve(series, block, pool.layout, refitted):
                self._table.directory[slot, PROGRESS] = Progress.RESUMED
            return ready

    def _replaced(self, series: str) -> None:
        """Drop what was known of a series' former state."""
        self._fitter.forget(series)
        if self._monitor:
            self._monitor.refresh(series)
