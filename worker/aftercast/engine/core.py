"""The engine: entries in, forecasts out. It says what falls due, and `aftercast.driver` does that."""

import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.together import load_together
from aftercast.engine.alerts.episodes import Announcer
from aftercast.engine.alerts.limit_watch import Crossing, LimitWatch
from aftercast.engine.alerts.tolerance import Monitor
from aftercast.engine.catalogue import Catalogue
from aftercast.engine.clock import closing
from aftercast.engine.describe import SUMMARY_CELLS
from aftercast.engine.effects.review import review_regressors
from aftercast.engine.intake.admission import Admission
from aftercast.engine.intake.gathering import Gathering
from aftercast.engine.intake.ignoring import IgnoredSpans, marked_rows
from aftercast.engine.parts import alert_state, plan
from aftercast.engine.profile import Profile
from aftercast.engine.relayout import Relayout, Restored, relearn_bank
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state import snapshot
from aftercast.engine.state.header import COUNT, HELD, NEXT_FIT, TICK
from aftercast.engine.state.layout import Kind, Layout, room_for
from aftercast.engine.state.series_table import MORE_ROWS, NEEDED, PROGRESS, Progress, SeriesTable, gather
from aftercast.engine.step.kernels import IGNORED, REFRESHES, SLOT, reissue, relearn, step
from aftercast.engine.step.rows import BatchRows, blank_entry, learn_held
from aftercast.engine.survey import SeriesSurvey
from aftercast.engine.views import TOTAL_CELLS, SeriesView, Totals
from aftercast.entries.alerts import Alert
from aftercast.entries.batch import AlertState, Batch, Refusal
from aftercast.entries.results import Gathered, Results


@dataclass(slots=True)
class Learning:
    """A batch on its way through the engine, from `begin` to `finish`."""

    #: The observations. Under `bucket` or `grace` they are not the entries.
    batch: Batch
    rows: BatchRows
    results: Results
    trace: bool
    replay: bool
    #: With plans, `bucket`, `grace` or `counter`: the refused entries, and each observation's entry.
    gathered: tuple[dict[int, Refusal], Sequence[int]] | None
    rows_left: int
    alerts: list[tuple[int, Alert]] = field(default_factory=list)
    #: Those that its traces can name. They must outlive their last series.
    layouts: list[Layout] = field(default_factory=list)


class Due(NamedTuple):
    """What must be done before a batch can go on."""

    #: Rows whose series stand just after them, each with the bits of `step/refresh.py` that it calls for.
    refreshes: list[tuple[int, int]]
    #: Series that wait to be given a fit, through `resume`.
    fits: list[str]


def prepare(settings: EngineSettings, on_compile: Callable[[str], None] | None = None) -> None:
    """Load every kernel that the settings can need. `on_compile` hears of each that must be compiled."""
    kernels = [step, relearn, reissue, gather]
    for profile in settings.resolved():
        for season in (1, 2) if profile.season == "auto" else (profile.season,):
            kernels += Layout(profile, Kind(season, daily=True)).kernels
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
        self._relayout = Relayout()
        #: To change them, put others here. That changes nothing that has been learned.
        self.ignored = IgnoredSpans((), catalogue.profile_for)
        self._detail = any(profile.detail for profile in catalogue.profiles)
        self._paths = any(profile.horizon != 1 for profile in catalogue.profiles)
        self._totals = np.zeros(TOTAL_CELLS)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._table.slots)

    def __contains__(self, series: object) -> bool:
        return series in self._table.slots

    def begin(self, batch: Batch, trace: bool, replay: bool, *, gather: bool = True) -> Learning:
        """Take the entries in, and find or admit their series.

        A `replay` raises no alerts, and ignores only what is marked. Without `gather`, the entries are
        observations that need not wait.
        """
        results, refused, given = Results(np.empty(0), [], {}), dict[int, Refusal](), batch
        entries: Sequence[int] | None = range(len(batch)) if self._counts or batch.plans() else None
        with self._lock:
            if self._gathering and gather:
                batch, entries = self._gathering.gather(batch, refused)
            slots = self._admission.slots(batch, results.refused)
        results.models = [b"{}"] * len(batch) if self._detail else None
        results.path = [b"[]"] * len(batch) if self._paths else None
        rows = BatchRows(batch, slots, results.refused, self._catalogue.fields)
        if given.known:
            results.ignored = marked_rows(given, range(len(batch)) if entries is None else entries)
        if self.ignored and not replay:
            results.ignored += self.ignored.rows_in(batch)
        if results.ignored:
            rows.cells[results.ignored, IGNORED] = 1.0
        gathered = None if entries is None else (refused, entries)
        return Learning(batch, rows, results, trace, replay, gathered, len(batch))

    def advance(self, learning: Learning, stopping: int) -> Due | None:
        """Go on until something is due, or to the end. `stopping` has the bits of the refreshes wanted."""
        rows, table = learning.rows, self._table
        issued = (self._detail or self._paths) and not learning.replay
        while learning.rows_left:
            with self._lock:
                if learning.trace or issued:
                    learning.layouts = list({*learning.layouts, *self._catalogue.layouts})
                    rows.trace(learning.layouts, scored=learning.trace, issued=issued)
                learning.rows_left = rows.advance(table.directory, self._totals, stopping)
            if stopping and (stopped := rows.stopped(table.directory)):
                table.directory[rows.cells[stopped, SLOT].astype(np.intp), PROGRESS] = Progress.READY
                return Due([(row, stopping & int(rows.cells[row, REFRESHES])) for row in stopped], [])
            if learning.rows_left:
                paused = [learning.batch.series[row] for row in rows.held_up()]
                if not sum(self.resume(series) for series in paused):
                    return Due([], paused)
        return None

    def resume(self, series: str, serve_fits: Callable[[Floats, Layout], bool] | None = None) -> bool:
        """Give a series the room, layout, reviews and fits that it waits for. False while it needs a fit."""
        with self._lock:
            slot, profile = self._table.slots[series], self._catalogue.profile_of(series)
            (block, layout), row = self._table[slot], self._table.directory[slot].tolist()
            assert profile is not None
            kind = self._catalogue.kind_of(profile, (block, layout.stored))
            # With a new size class nothing else changes, or the output would depend on that class.
            if row[NEEDED] == MORE_ROWS:
                kind = layout.kind._replace(plan=plan.next_size(layout.kind.plan))
            elif row[NEEDED]:
                kind = layout.kind._replace(room=room_for(layout.kind.season, row[NEEDED]))
            pool = self._catalogue.pool_for(profile, kind)
            if pool.layout is not layout:
                block, layout = self._relayout.moved(block, layout, pool), pool.layout
                self._table.put(series, pool, block, Progress(row[PROGRESS]))
            if row[NEEDED]:
                return True
            times = block[layout.stored.span(closing.PART)]
            if 0 < times[closing.NEXT_REVIEW] <= block[TICK]:
                closing.review(times, int(block[TICK]))
            review_regressors(block, layout, partial(relearn_bank, block, layout))
            fit_is_due = layout.schedules and block[COUNT] >= block[NEXT_FIT]
            if ready := not fit_is_due or bool(serve_fits and serve_fits(block, layout)):
                self._table.directory[slot, PROGRESS] = Progress.RESUMED
            return ready

    def note_crossing(self, learning: Learning, row: int, copy: SeriesCopy, crossing: Crossing) -> None:
        """Keep what the check of a limit has found, and raise any alert."""
        assert self._limits
        with self._lock:
            alert = self._limits.note(copy, crossing)
        learning.results.alerted.add(copy.series)
        if alert and "limit" in copy.layout.profile.alerts:
            learning.alerts.append((row, alert))

    def finish(self, learning: Learning) -> Results:
        """With plans, `bucket`, `grace` or `counter`, read the output through `results.observed`."""
        batch, rows, results, alerts = learning.batch, learning.rows, learning.results, learning.alerts
        rows.fill(results, learning.layouts, self._catalogue.names)
        for stage in () if learning.replay else (self._monitor, self._announcer):
            if stage:
                with self._lock:
                    alerts += stage.alerts(batch.series, rows.cells)
        if alerts:
            results.alerts = [alert for _, alert in sorted(alerts, key=itemgetter(0))]
            results.alerted.update(alert.series for alert in results.alerts)
        if learning.gathered:
            return Gathered.of(learning.gathered[0], batch, learning.gathered[1], results)
        return results

    def state_of(self, series: str) -> tuple[Floats, Layout]:
        """The series' own block, not a copy. Only for the thread that changes the engine."""
        return self._table[self._table.slots[series]]

    def alert_state(self, series: str) -> AlertState:
        block, layout = self.state_of(series)
        return alert_state.read(block, layout.stored)

    def set_alert_state(self, series: str, state: AlertState) -> None:
        with self._lock:
            if series in self:
                block, layout = self.state_of(series)
                alert_state.write(block, layout.stored, state)
                self._note_alert_state(series)

    def snapshot(self, series: str) -> bytes:
        block, layout = self.state_of(series)
        return snapshot.encode(snapshot.pack_layout(layout.stored), block)

    def load(self, series: str, stored: bytes) -> Restored:
        """Take a series from its snapshot. If its profile has changed, the unchanged parts are kept."""
        old_layout, old = snapshot.decode(stored)
        profile = self._catalogue.profile_of(series)
        if profile is None:
            raise LookupError(f"no profile matches {series!r}")
        with self._lock:
            kind = self._catalogue.kind_of(profile, (old, old_layout))
            pool = self._catalogue.pool_for(profile, kind)
            restored = self._relayout.restored(old, old_layout, pool, self._totals)
            known = series in self._table.slots
            slot = self._table.put(series, pool, restored.block)
            if not known:  # Stored series rank before new ones, and the longest first.
                self._table.arrivals[slot] = -int(restored.block[COUNT])
            self._replaced(series)
        return restored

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

    def names(self) -> list[str]:
        with self._lock:
            return list(self._table.slots)

    def describe(self, series: str) -> SeriesView | None:
        copy = self.copy_of(series)
        return copy.view if copy else None

    def copy_of(self, series: str, *, with_held: bool = True) -> SeriesCopy | None:
        """A copy of the series. `with_held` includes an entry that waits for its time to be confirmed."""
        with self._lock:
            if (slot := self._table.slots.get(series)) is None:
                return None
            block, layout = self._table[slot]
            block = block.copy()
            if self._table.directory[slot, PROGRESS] in (Progress.PAUSED, Progress.RESUMED):
                # It has learned a value and not yet forecast the next, so the copy does that without waiting.
                reissue.call(block, layout.cells, np.zeros(TOTAL_CELLS))
            if with_held and block[HELD]:
                learn_held(block, layout)
            return SeriesCopy(series, block, layout)

    def profile_of(self, series: str) -> Profile | None:
        """The profile that serves the series, or would."""
        with self._lock:
            if (slot := self._table.slots.get(series)) is not None:
                return self._table[slot][1].profile
        return self._catalogue.profile_for(series)

    def survey(self, among: Iterable[str] | None = None) -> SeriesSurvey:
        """Of every series, or of those `among` some names."""
        with self._lock:
            found = self._table.slots
            if among is not None:
                found = {name: found[name] for name in among if name in found}
            survey, held = SeriesSurvey.of(self._table, found)
        for row in held:
            if copy := self.copy_of(survey.names[row]):
                survey.read(slice(row, row + 1), copy.block[None, :SUMMARY_CELLS])
        return survey

    def count_waiting(self) -> int:
        """The entries that wait under `grace`, or in an open bucket."""
        with self._lock:
            series = (self._table[slot] for slot in self._table.slots.values())
            return sum(layout.gatherer.count(block) for block, layout in series if layout.gatherer)

    def count_over_tolerance(self) -> int:
        return len(self._monitor.over) if self._monitor else 0

    def over_tolerance(self) -> list[str]:
        with self._lock:
            return list(self._monitor.over) if self._monitor else []

    def warned(self) -> dict[str, float]:
        """The series that are expected to reach their limit, and how likely that is."""
        with self._lock:
            return dict(self._limits.warned) if self._limits else {}

    def take_totals(self) -> Totals:
        """The counts since the last call."""
        totals = Totals(*map(int, self._totals))
        self._totals[:] = 0
        return totals

    def _replaced(self, series: str) -> None:
        """Drop what was known of a series' former state."""
        self._note_alert_state(series)

    def _note_alert_state(self, series: str) -> None:
        for stage in (self._monitor, self._announcer, self._limits):
            if stage:
                stage.refresh(series)
