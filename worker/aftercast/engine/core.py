"""The engine: entries in, forecasts out. The worker and the backtest both drive it."""

import threading
from collections.abc import Callable, Iterable, Iterator
from operator import itemgetter
from typing import Protocol

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.together import load_together
from aftercast.engine import unmet
from aftercast.engine.catalogue import Catalogue
from aftercast.engine.clock import clock, closing
from aftercast.engine.describe import SUMMARY_CELLS, summarise
from aftercast.engine.fits import Fitter
from aftercast.engine.parts import alert_state
from aftercast.engine.parts.history import rebuild_spans
from aftercast.engine.profile import Profile
from aftercast.engine.relayout import Relayout
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.settings import EngineSettings
from aftercast.engine.stages import workload
from aftercast.engine.stages.admission import Admission
from aftercast.engine.stages.announcer import Announcer
from aftercast.engine.stages.gathering import Gathering, batch_of
from aftercast.engine.stages.limit_watch import Crossing, LimitWatch
from aftercast.engine.stages.monitor import Monitor
from aftercast.engine.stages.unmet_watch import UnmetWatch
from aftercast.engine.state import snapshot
from aftercast.engine.state.gathering.gatherer import last_time
from aftercast.engine.state.gathering.waiting import stored_entries
from aftercast.engine.state.header import CLOCK, COUNT, HELD, TICK, VALUE
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.series_table import PROGRESS, Progress, SavedBlock, SeriesTable, gather
from aftercast.engine.step.kernels import REFRESHES, reissue, relearn, step
from aftercast.engine.step.refresh import LIMIT, OUTLOOK
from aftercast.engine.step.rows import BatchRows, blank_entry, learn_held
from aftercast.engine.views import TOTAL_CELLS, SeriesView, Totals
from aftercast.entries.alerts import Alert
from aftercast.entries.batch import AlertState, Batch, Refusal
from aftercast.entries.duration import Step
from aftercast.entries.results import Gathered, Results

Waiting = Callable[[], None] | None
#: Some series as they once were. None stands for one that did not exist.
Checkpoint = dict[str, SavedBlock | None]


class Keeper(Protocol):
    """Whoever keeps an engine's outlooks. It is called on the thread that changes the engine."""

    def refresh(self, copy: SeriesCopy) -> None:
        """`copy` is a series just after an observation that refreshes its outlook."""

    def forget(self, series: str) -> None:
        """The series has been removed."""


def prepare(settings: EngineSettings, on_compile: Callable[[str], None] | None = None) -> None:
    """Load every kernel that the settings can need. `on_compile` hears of each that must be compiled."""
    kernels = [step, relearn, reissue, gather, rebuild_spans]
    for profile in settings.resolved():
        for season in (1, 2) if profile.season == "auto" else (profile.season,):
            kernels += Layout(profile, season).kernels
    load_together(kernels, on_compile)


class Engine:
    """The state of a set of series. One thread changes it; any may read it."""

    def __init__(self, settings: EngineSettings, *, keep_all: bool = False) -> None:
        """With `keep_all`, traces hold every forecast at every distance, at a cost in memory alone."""
        self._catalogue = catalogue = Catalogue(settings, keep_all)
        self._table = table = SeriesTable()
        self._admission = Admission(catalogue, table, settings.max_series)
        gathers = any(profile.bucket or profile.grace for profile in catalogue.profiles)
        self._gathering = Gathering(catalogue, table, self._admission) if gathers else None
        self._counts = any(profile.counter for profile in catalogue.profiles)
        self._monitor = Monitor(table) if any(profile.tolerance for profile in catalogue.profiles) else None
        self._announcer = Announcer(table) if any("anomaly" in p.alerts for p in catalogue.profiles) else None
        self._limits = LimitWatch(table) if settings.watches_limits else None
        may_not_suit = any(unmet.is_set(p, key) for p in catalogue.profiles for key in unmet.SERIES_KEYS)
        self._unmet = UnmetWatch(table, catalogue.profiles) if may_not_suit else None
        self._relayout = Relayout()
        self._fitter = Fitter()
        self._detail = any(profile.detail for profile in catalogue.profiles)
        self._paths = any(profile.horizon != 1 for profile in catalogue.profiles)
        self._totals = np.zeros(TOTAL_CELLS)
        self._lock = threading.Lock()
        #: Set by a worker that keeps outlooks.
        self.keeper: Keeper | None = None
        #: Set by whoever wants limits checked, since outlooks are made above the engine.
        self.crossing_of: Callable[[SeriesCopy], Crossing | None] | None = None

    def __len__(self) -> int:
        return len(self._table.slots)

    def __contains__(self, series: object) -> bool:
        return series in self._table.slots

    def process(
        self, batch: Batch, waiting: Waiting = None, *, trace: bool = False, replay: bool = False
    ) -> Results:
        """Learn a batch. While it waits for a fit, it calls `waiting` about every 50 ms.

        If that wait is interrupted, the values that were learned stay learned, and the engine can go on.
        A `replay` of the journal raises no alerts and checks no limits: it brings its own alert states.
        With `bucket`, `grace` or `counter`, read the output through `results.observed`.
        """
        if not (self._gathering or self._counts):
            results = self._learn(batch, waiting, trace, replay)
        else:
            refused: dict[int, Refusal] = {}
            with self._lock:
                found, rows = (
                    self._gathering.gather(batch, refused) if self._gathering else (batch, range(len(batch)))
                )
            results = Gathered.of(refused, found, rows, self._learn(found, waiting, trace, replay))
        for series, state in batch.alert_states.items():
            self._set_alert_state(series, state)
        return results

    def alert_state(self, series: str) -> AlertState:
        block, layout = self._table[self._table.slots[series]]
        return alert_state.read(block, layout.stored)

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
            block, entries, closed = self._relayout.restored(old, old_layout, pool, self._totals)
            known = series in self._table.slots
            slot = self._table.put(series, pool, block)
            if not known:  # It came before any that is new, and the more it has learned the earlier.
                self._table.arrivals[slot] = -int(block[COUNT])
            self._replaced(series)
        if closed:
            self._learn(batch_of([series] * len(closed), closed), None, trace=False, replay=True)
        if entries:
            self.process(batch_of([series] * len(entries), entries), replay=True)

    def checkpoint(self, names: Iterable[str]) -> Checkpoint:
        """A copy of these series' whole blocks, for `roll_back`."""
        return {series: self._table.saved(series) for series in dict.fromkeys(names)}

    def shrink(self, checkpoint: Checkpoint, names: Iterable[str]) -> None:
        """Keep only the cells that have changed, for these series. They must not change again."""
        for series in names:
            if saved := checkpoint[series]:
                checkpoint[series] = self._table.shrunk(series, saved)

    def roll_back(self, checkpoint: Checkpoint) -> None:
        """Put the series back as they were, wherever `process` was cut short. No other thread may be reading.

        If this is interrupted too, call it again.
        """
        self._lock = threading.Lock()  # An exception can come between a block's end and the lock's release.
        for series, saved in checkpoint.items():
            self._table.put_back(series, saved)
            self._replaced(series)

    def admit(self, series: str) -> Refusal | None:
        """Add the series if it is new, or say why it cannot be."""
        refused: dict[int, Refusal] = {}
        with self._lock:
            self._admission.slots(blank_entry(series), refused)
        return refused.get(0)

    def remove(self, series: str) -> None:
        with self._lock:
            self._table.remove(series)
            self._replaced(series)
        if self.keeper is not None:
            self.keeper.forget(series)

    def names(self) -> list[str]:
        with self._lock:
            return list(self._table.slots)

    def arrivals(self) -> dict[str, int]:
        """For each series a number that is lower the earlier it came, among all the engines of a process."""
        with self._lock:
            return {name: self._table.arrivals[slot] for name, slot in self._table.slots.items()}

    def describe(self, series: str) -> SeriesView | None:
        copy = self.copy_of(series)
        return copy.view if copy else None

    def copy_of(self, series: str, *, with_held: bool = True) -> SeriesCopy | None:
        """The series as its latest output shows it, or else without an entry that it only holds."""
        with self._lock:
            if (slot := self._table.slots.get(series)) is None:
                return None
            block, layout = self._table[slot]
            block = block.copy()
            if self._table.directory[slot, PROGRESS] in (Progress.PAUSED, Progress.RESUMED):
                # It has learned a value and not yet forecast the next, so the copy does that without waiting.
                reissue.call(block, layout.cells, np.zeros(TOTAL_CELLS))
            if with_held and block[HELD]:
                learn_held(block, layout, self._catalogue.sources)
            return SeriesCopy(series, block, layout)

    def costs(self, batch: Batch, start: int) -> Iterator[tuple[int, float]]:
        """See `workload.costs`. Only for the thread that changes the engine."""
        return workload.costs(self._table, self.profile_of, batch, start)

    def profile_of(self, series: str) -> Profile | None:
        """The profile that serves the series, or would."""
        with self._lock:
            if (slot := self._table.slots.get(series)) is not None:
                return self._table[slot][1].profile
        number = self._catalogue.profile_of(series)
        return None if number is None else self._catalogue.profiles[number]

    def step_of(self, series: str) -> Step:
        """The series' step, without copying it."""
        with self._lock:
            time = self._table[self._table.slots[series]][0][CLOCK:]
            return Step(float(time[clock.STEP]), int(time[clock.MONTHS]))

    def latest_entry(self, series: str) -> tuple[float, float]:
        """The time in microseconds and the value of the series' latest entry with a time, or NaN for both."""
        if (copy := self.copy_of(series)) is None:
            return np.nan, np.nan
        if waiting := stored_entries(copy.layout.stored, copy.block):
            return waiting[-1].time, waiting[-1].value
        time = last_time(copy.block)
        return (np.nan, np.nan) if time is None else (time, float(copy.block[VALUE]))

    def summaries(self) -> tuple[list[str], Floats]:
        """Every series' name, and a row of the columns that `views.SUMMARY` lists."""
        with self._lock:
            names = list(self._table.slots)
            slots = np.fromiter(self._table.slots.values(), np.int64, len(names))
            heads = self._table.leading_cells(slots, SUMMARY_CELLS)
        for row in np.flatnonzero(heads[:, HELD]).tolist():
            if copy := self.copy_of(names[row]):
                heads[row] = copy.block[:SUMMARY_CELLS]
        return names, summarise(heads)

    def count_waiting(self) -> int:
        """The entries that wait under `grace`, or in an open bucket."""
        with self._lock:
            series = (self._table[slot] for slot in self._table.slots.values())
            return sum(layout.gatherer.count(block) for block, layout in series if layout.gatherer)

    def count_over_tolerance(self) -> int:
        return len(self._monitor.over) if self._monitor else 0

    def warned(self) -> dict[str, float]:
        """The series that are expected to reach their limit, and how likely that is."""
        with self._lock:
            return dict(self._limits.warned) if self._limits else {}

    def take_totals(self) -> Totals:
        """The counts since the last call."""
        scored, covered, resets = map(int, self._totals)
        totals = Totals(scored, covered, resets, self._fitter.fits, self._fitter.failed_fits)
        self._totals[:] = self._fitter.fits = self._fitter.failed_fits = 0
        return totals

    def take_unmet(self) -> list[unmet.Unmet]:
        """The keys found since the last call not to suit a series. `EngineSettings.unmet` has the others."""
        if not self._unmet:
            return []
        found, self._unmet.found = self._unmet.found, []
        return found

    def _learn(self, batch: Batch, waiting: Waiting, trace: bool, replay: bool) -> Results:
        catalogue, results = self._catalogue, Results(np.empty(0), [], {})
        results.models = [b"{}"] * len(batch) if self._detail else None
        results.path = [b"[]"] * len(batch) if self._paths else None
        with self._lock:
            slots = self._admission.slots(batch, results.refused)
        rows = BatchRows(batch, slots, results.refused, catalogue.sources)
        issued = (self._detail or self._paths) and not replay
        stopping = 0 if replay else OUTLOOK * (self.keeper is not None) + LIMIT * bool(self.crossing_of)
        refreshed, alerts, left = dict[str, SeriesCopy](), list[tuple[int, Alert]](), len(batch)
        while left:
            with self._lock:
                rows.trace(catalogue.layouts, scored=trace, issued=issued)
                left = rows.advance(self._table.directory, self._totals, stopping)
            stopped = rows.stopped(self._table.directory) if stopping else []
            for row in stopped:
                self._table.directory[slots[row], PROGRESS] = Progress.READY
            for row in stopped:
                copy, due = self.copy_of(batch.series[row]), stopping & int(rows.cells[row, REFRESHES])
                assert copy
                if due & OUTLOOK:  # Only a series' last refresh in the batch is worth computing.
                    refreshed[copy.series] = copy
                if due & LIMIT and (alert := self._check_limit(copy, results, waiting)):
                    alerts.append((row, alert))
            if left and not stopped:
                self._resume_some([batch.series[row] for row in rows.held_up()], results.refitted, waiting)
        for copy in refreshed.values():
            assert self.keeper is not None
            self.keeper.refresh(copy)
        rows.fill(results, catalogue.layouts, catalogue.names)
        with self._lock:
            for stage in () if replay else (self._monitor, self._announcer):
                alerts += stage.alerts(batch.series, rows.cells) if stage else ()
            if self._unmet:
                self._unmet.look(batch.series, rows.cells)
        results.alerts = [alert for _, alert in sorted(alerts, key=itemgetter(0))]
        results.alerted.update(alert.series for alert in results.alerts)
        return results

    def _check_limit(self, copy: SeriesCopy, results: Results, waiting: Waiting) -> Alert | None:
        assert self._limits and self.crossing_of  # noqa: PT018
        if waiting:
            waiting()
        if not (crossing := self.crossing_of(copy)):
            return None
        with self._lock:
            alert = self._limits.note(copy, crossing)
        results.alerted.add(copy.series)
        return alert if "limit" in copy.layout.profile.alerts else None

    def _resume_some(self, paused: list[str], refitted: set[str], waiting: Waiting) -> None:
        """Return once at least one of the paused series can go on."""
        while not sum(self._resume(series, refitted) for series in paused):
            self._fitter.wait(0.05)
            if waiting:
                waiting()

    def _resume(self, series: str, refitted: set[str]) -> bool:
        """Give a paused series the layout, review and fits that it needs. False if it must wait."""
        with self._lock:
            slot, profile = self._table.slots[series], self._catalogue.profile_of(series)
            block, layout = self._table[slot]
            assert profile is not None
            pool = self._catalogue.pool_for(profile, block)
            if pool.layout is not layout:
                block = self._relayout.reseasoned(block, layout, pool)
                self._fitter.forget(series)
                self._table.put(series, pool, block, Progress.PAUSED)
            times = block[pool.layout.stored.span(closing.PART)]
            if 0 < times[closing.NEXT_REVIEW] <= block[TICK]:
                closing.review(times, int(block[TICK]))
            if ready := self._fitter.serve(series, block, pool.layout, refitted):
                self._table.directory[slot, PROGRESS] = Progress.RESUMED
            return ready

    def _replaced(self, series: str) -> None:
        """Drop what was known of a series' former state."""
        self._fitter.forget(series)
        self._note_alert_state(series)
        if self._unmet:
            self._unmet.refresh(series)

    def _set_alert_state(self, series: str, state: AlertState) -> None:
        with self._lock:
            if series in self._table.slots:
                block, layout = self._table[self._table.slots[series]]
                alert_state.write(block, layout.stored, state)
                self._note_alert_state(series)

    def _note_alert_state(self, series: str) -> None:
        for stage in (self._monitor, self._announcer, self._limits):
            if stage:
                stage.refresh(series)
