"""The engine: entries in, forecasts out. The worker and the backtest both drive it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import repeat
from math import isnan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine import tolerance
from aftercast.engine.buckets import Observations, event_times
from aftercast.engine.catalogue import Catalogue
from aftercast.engine.describe import SUMMARY_CELLS, describe, summarise
from aftercast.engine.fits import Fitter
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state import cells, snapshot
from aftercast.engine.state.cells import Stage
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.series_table import SeriesTable, gather
from aftercast.engine.step import traces
from aftercast.engine.step.kernels import (
    LEADER,
    OUT_N,
    OUT_TARGET_TS,
    OUT_TS,
    OUT_VALUE,
    OUTSIDE,
    SLOT,
    STAGE,
    TIME,
    reissue,
    relearn,
    step,
)
from aftercast.engine.views import SeriesView, Totals
from aftercast.entries.batch import Batch, Refusal
from aftercast.entries.results import NUMBERS, Alert, Bucketed, Results


def prepare(settings: EngineSettings, on_compile: Callable[[str], None] | None = None) -> None:
    """Load every kernel that the settings can need. `on_compile` hears of each that must be compiled."""
    kernels = [step, relearn, reissue, gather]
    for profile in settings.resolved():
        for season in (1, 2) if profile.season == "auto" else (profile.season,):
            kernels += Layout(profile, season, 0, 0, ()).kernels
    for kernel in kernels:
        kernel.load(on_compile)


class Engine:
    """The state of a set of series. One thread changes it; any may read it."""

    def __init__(self, settings: EngineSettings) -> None:
        self._max_series = settings.max_series
        self._catalogue = Catalogue(settings)
        self._detail = any(profile.detail for profile in self._catalogue.profiles)
        self._paths = any(profile.horizon != 1 for profile in self._catalogue.profiles)
        self._monitored = settings.monitored
        self._bucketed = any(profile.bucket for profile in settings.profile)
        self._over: set[str] = set()
        self._table = SeriesTable()
        self._fitter = Fitter()
        self._totals = np.zeros(cells.TOTAL_CELLS)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._table.slots)

    def __contains__(self, series: str) -> bool:
        return series in self._table.slots

    def names(self) -> list[str]:
        with self._lock:
            return list(self._table.slots)

    def count_over_tolerance(self) -> int:
        return len(self._over)

    def process(
        self,
        batch: Batch,
        waiting: Callable[[], None] | None = None,
        *,
        trace: bool = False,
        replay: bool = False,
    ) -> Results:
        """Learn a batch. While it waits for a fit, it calls `waiting` about every 50 ms.

        A `replay` raises no alerts and moves no series' flag, which is stored with each of its alerts.
        Only `refused` is sure to follow the batch's rows: read the rest through `buckets.observed`.
        """
        if not self._bucketed:
            return self._learn(batch, waiting, trace, replay)
        refused: dict[int, Refusal] = {}
        with self._lock:
            gathered = self._fill_buckets(batch, refused)
        observations = gathered.batch()
        learned = self._learn(observations, waiting, trace, replay)
        refused.update((gathered.rows[row], refusal) for row, refusal in learned.refused.items())
        return Bucketed.of(refused, observations, learned)

    def _fill_buckets(self, batch: Batch, refused: dict[int, Refusal]) -> Observations:
        times, gathered = event_times(batch), Observations(batch)
        for row in np.flatnonzero(np.isnan(times)).tolist():
            profile = self._catalogue.profile_of(batch.series[row])
            if profile is not None and self._catalogue.profiles[profile].bucket:
                refused[row] = Refusal("bad_ts", "ts: missing, and the series' buckets need a time")
        slots = self._rows(batch, refused)[:, SLOT].astype(np.intp).tolist()
        events = zip(slots, batch.ts.tolist(), times.tolist(), batch.value.tolist(), strict=True)
        for row, (slot, ts, time, value) in enumerate(events):
            if row in refused:
                continue
            block, layout = self._table[slot]
            if layout.bucket is None:
                gathered.add(row, ts, value)
            elif isnan(value):
                refused[row] = Refusal("no_value", "value: missing, and the series' buckets need one")
            elif isinstance(closed := layout.bucket.add(block, time, value), Refusal):
                refused[row] = closed
            else:
                for start, aggregate in closed:
                    gathered.add(row, start, aggregate)
        return gathered

    def _learn(self, batch: Batch, waiting: Callable[[], None] | None, trace: bool, replay: bool) -> Results:
        results = Results(np.empty(0), [], {})
        with self._lock:
            rows = self._rows(batch, results.refused)
        scored = issued = np.empty((len(batch), 0))
        while True:
            with self._lock:
                if trace:
                    scored = traces.widened(scored, traces.trace_cells(self._catalogue.layouts))
                if (self._detail or self._paths) and not replay:
                    issued = traces.widened(issued, traces.trace_cells(self._catalogue.layouts))
                if not self._step(rows, scored, issued):
                    break
            self._serve_paused(batch, rows, results.refitted, waiting)
        self._finish(results, rows, scored, issued)
        if self._monitored and not replay:
            with self._lock:
                results.alerts = list(self._monitor(batch, rows))
        return results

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
            block, changed = self._catalogue.move(old, old_layout, pool)
            if pool.layout.bucket and not pool.layout.bucket.sound(block):
                pool.give_back(block)
                raise snapshot.DamagedSnapshot("its open bucket is out of range")
            if changed:
                reissue.call(block.ctypes.data, pool.layout.address, self._totals.ctypes.data)
            self._fitter.forget(series)
            self._table.put(series, pool, block)
            self._over.discard(series)
            if pool.layout.flag_at is not None and block[pool.layout.flag_at]:
                self._over.add(series)

    def remove(self, series: str) -> None:
        with self._lock:
            self._fitter.forget(series)
            self._table.remove(series)
            self._over.discard(series)

    def describe(self, series: str) -> SeriesView | None:
        with self._lock:
            slot = self._table.slots.get(series)
            return None if slot is None else describe(series, *self._table[slot])

    def recent_errors(self) -> tuple[list[str], Floats]:
        """Every series' name, and a row of its MAE, RMSE, MASE and coverage."""
        with self._lock:
            names = list(self._table.slots)
            slots = np.fromiter(self._table.slots.values(), np.int64, len(names))
            heads = self._table.heads(slots, SUMMARY_CELLS)
        return names, summarise(heads)

    def take_totals(self) -> Totals:
        """The counts since the last call."""
        scored, covered, resets = map(int, self._totals)
        totals = Totals(scored, covered, resets, self._fitter.fits, self._fitter.failed_fits)
        self._totals[:] = self._fitter.fits = self._fitter.failed_fits = 0
        return totals

    def _rows(self, batch: Batch, refused: dict[int, Refusal]) -> Floats:
        """The batch as the kernel takes it, with its new series added to the table."""
        sources = self._catalogue.sources
        rows = np.zeros((len(batch), OUTSIDE + len(sources)))
        rows[:, TIME], rows[:, OUT_TS], rows[:, OUT_VALUE] = batch.ts, batch.arrival, batch.value
        if sources:
            rows[:, OUTSIDE:] = np.nan
        for row, offers in batch.outside.items():
            for source in offers.keys() & sources.keys():
                rows[row, OUTSIDE + sources[source]] = offers[source]
            if isnan(batch.value[row]):
                profile = self._catalogue.profile_of(batch.series[row])
                if profile is not None and self._catalogue.sources_of[profile].isdisjoint(offers):
                    message = "value: missing, and the series' profile lists none of these outside forecasts"
                    refused[row] = Refusal("no_value", message)
        slots = list(map(self._table.slots.get, batch.series, repeat(-1)))
        if -1 in slots:
            for row, slot in enumerate(slots):
                if slot < 0 and row not in refused:
                    slots[row] = self._admit(batch.series[row], row, refused)
        rows[:, SLOT] = slots
        if refused:
            rows[list(refused), STAGE] = Stage.UNSERVED
        return rows

    def _admit(self, series: str, row: int, refused: dict[int, Refusal]) -> int:
        if series in self:
            return self._table.slots[series]
        profile = self._catalogue.profile_of(series)
        if profile is None:
            refused[row] = Refusal("no_profile", "series: no profile matches its name")
        elif len(self) >= self._max_series:
            refused[row] = Refusal(
                "series_limit", f"series: there are already {self._max_series} (max_series)"
            )
        else:
            pool = self._catalogue.pool_for(profile)
            return self._table.put(series, pool, pool.take())
        return -1

    def _step(self, rows: Floats, scored: Floats, issued: Floats) -> int:
        tapes = (scored.ctypes.data, scored.shape[1], issued.ctypes.data, issued.shape[1])
        batch = (rows.ctypes.data, len(rows), rows.shape[1] - OUTSIDE)
        return int(step.call(*batch, self._table.directory.ctypes.data, *tapes, self._totals.ctypes.data))

    def _serve_paused(
        self, batch: Batch, rows: Floats, refitted: set[str], waiting: Callable[[], None] | None
    ) -> None:
        """Return once at least one paused series can go on."""
        paused = [batch.series[row] for row in np.flatnonzero(rows[:, STAGE] == Stage.PAUSED)]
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
                block, _ = self._catalogue.move(block, layout.stored, pool)
                self._fitter.forget(series)
                self._table.put(series, pool, block)
            ready = self._fitter.serve(series, block, pool.layout, refitted)
            self._table.directory[slot, cells.PAUSED] = not ready
            return ready

    def _monitor(self, batch: Batch, rows: Floats) -> Iterator[Alert]:
        """Move each series' flag by its rows' recent errors, in order."""
        judged = np.flatnonzero((rows[:, STAGE] == Stage.DONE) & (rows[:, OUT_N] >= tolerance.SETTLED))
        for row, out in zip(judged.tolist(), rows[judged, :OUTSIDE].tolist(), strict=True):
            block, layout = self._table[int(out[SLOT])]
            if layout.bound is None:
                continue
            series, (measure, limit) = batch.series[row], layout.bound
            recent, was_over = out[OUT_TS + NUMBERS.index(measure)], series in self._over
            if tolerance.is_over(was_over, recent, limit) != was_over:
                block[layout.flag_at] = not was_over
                self._over ^= {series}
                state = "ok" if was_over else "over"
                yield Alert(series, out[OUT_TS], int(out[OUT_N]), state, measure, recent, limit)

    def _finish(self, results: Results, rows: Floats, scored: Floats, issued: Floats) -> None:
        results.numbers = rows[:, OUT_TS:OUTSIDE]
        results.leader = self._catalogue.names[rows[:, LEADER].astype(np.intp)].tolist()
        for row in np.flatnonzero(rows[:, STAGE] > Stage.DONE).tolist():
            if row not in results.refused:
                results.refused[row] = _out_of_order(Stage(int(rows[row, STAGE])), rows[row, OUT_TARGET_TS])
        layouts = self._catalogue.layouts
        if scored.size:
            results.traces = [trace for _, trace in traces.read_traces(scored, layouts, scored=True)]
        results.models = [b"{}"] * len(rows) if self._detail else None
        results.path = [b"[]"] * len(rows) if self._paths else None
        for layout, trace in traces.read_traces(issued, layouts, scored=False) if issued.size else ():
            if results.models and layout.profile.detail:
                traces.write_models(trace, results.models)
            if results.path:
                traces.write_path(trace, results.path)


def _out_of_order(stage: Stage, last_microseconds: float) -> Refusal:
    last = f"{last_microseconds / 1000:.0f} ms"
    with suppress(OverflowError):
        last = (datetime(1970, 1, 1) + timedelta(microseconds=last_microseconds)).isoformat() + "Z"
    if stage == Stage.DUPLICATE:
        return Refusal("duplicate", f"ts: the series already has an observation at {last}")
    return Refusal("late", f"ts: before the series' last observation, at {last}")
