"""Backfill: a series is learned again from a history and the values that its state keeps, and then replaced.

The work is done in engines of its own, so readers never see a series half rebuilt.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.driver.driver import Driver
from aftercast.driver.kept_values import CHUNK, held_entry, is_timed, kept_observations, parts_of
from aftercast.engine.clock import clock
from aftercast.engine.intake.gathering import batch_of
from aftercast.engine.intake.open_buckets import OpenBuckets
from aftercast.engine.intake.waiting import stored_entries
from aftercast.engine.parts import alert_state, counter
from aftercast.engine.parts.plan import read_columns
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.settings import ALERTING_KEYS, EngineSettings
from aftercast.engine.state import snapshot
from aftercast.engine.state.gatherer import Reading
from aftercast.engine.state.header import (
    BACKFILLED,
    CLOCK,
    COUNT,
    HELD,
    HISTORY_SUM,
    TICK,
)
from aftercast.engine.state.stored_layout import PLAN_COLUMN, PLAN_PART, Part
from aftercast.engine.step.rows import blank_entry
from aftercast.entries.batch import (
    Batch,
    Known,
    Refusal,
    join,
    out_of_order,
    regressors_in,
    select,
)
from aftercast.entries.corrections import IGNORED_MARK
from aftercast.entries.output import Output, format_results
from aftercast.entries.results import observed


@dataclass(slots=True)
class Backfilled:
    """What became of one series."""

    #: By row of the history.
    refused: dict[int, Refusal] = field(default_factory=dict)
    #: Its newest output entry, as it now would have been. None if it has had no observation.
    latest: Output | None = None
    #: Whether it had learned values that neither its state nor the history still held.
    forgot: bool = False


class Backfiller:
    def __init__(self, settings: EngineSettings, engine: Driver) -> None:
        self._engine = engine
        #: One turns sorted entries into observations, and the other learns observations as they are.
        self._prompt = Driver(settings.without(*ALERTING_KEYS, "grace"))
        self._plain = engine.plain

    def backfill(self, history: Batch, waiting: Callable[[], None]) -> Backfilled:
        """`history` is one series' entries, in order of time. The same one again changes nothing."""
        series = history.series[0]
        known = series in self._engine
        if refusal := self._engine.admit(series):
            return Backfilled(dict.fromkeys(range(len(history)), refusal))
        live = self._engine.copy_of(series, with_held=False)
        assert live
        plans = sorted(history.plans())
        others = sorted(set(range(len(history))).difference(plans))
        try:
            done = self._rebuild(live, select(history, others), waiting) if others else Backfilled()
        finally:
            self._prompt.remove(series)
            self._plain.remove(series)
        done.refused = {others[row]: why for row, why in done.refused.items()}
        if plans:
            results = self._engine.process(batch := select(history, plans), waiting)
            done.refused |= {plans[row]: why for row, why in results.refused.items()}
            done.latest = format_results(batch, results) or done.latest
        if len(done.refused) == len(history) and not known:
            self._engine.remove(series)
        return done

    def _rebuild(self, live: SeriesCopy, history: Batch, waiting: Callable[[], None]) -> Backfilled:
        series, done = live.series, Backfilled()
        # Without times on both sides, the history simply goes first, in place of any earlier one.
        by_time = not np.isnan(history.ts).any() and (is_timed(live) or not live.count)
        kept = kept_observations(live, 0 if by_time else int(live.block[BACKFILLED]))

        # 1. Turn the history into observations, and put the kept ones among them.
        past, carried = self._observations(live, history, kept, by_time, done, waiting)
        checksum = 1.0 + zlib.crc32(
            np.array([history.ts, history.value]).tobytes() + repr(history.known).encode()
        )
        if len(done.refused) == len(history) or checksum == live.block[HISTORY_SUM]:
            return done
        marks = {row: past.known.get(row, {}) | IGNORED_MARK for row in self._engine.ignored.rows_in(past)}
        past = replace(past, known=past.known | marks)
        if by_time:
            done.forgot = (
                live.count > len(kept) and len(kept) > 0 and _is_gap(live, history.ts[-1], kept.ts[0])
            )
            past, kept = _merged(past, kept, live.step.microseconds), select(kept, [])

        # 2. Learn them.
        self._learn(past, done, waiting, None if len(kept) else live)
        history_ends = float(copy.block[TICK]) if (copy := self._plain.copy_of(series)) else 0.0
        self._learn(kept, done, waiting, live)
        self._plain.process(blank_entry(series), waiting, replay=True)
        stored, block = snapshot.decode(self._plain.snapshot(series))
        block = block.copy()
        block[BACKFILLED], block[HISTORY_SUM] = 0.0 if by_time else history_ends, checksum
        done.forgot |= bool(block[COUNT] < live.count)

        # 3. Give the series back what it had taken in and not yet learned, and put it in place.
        state = snapshot.extended(stored, block, carried)
        if live.block[HELD]:
            self._prompt.restore(series, state)
            held = held_entry(live)
            done.latest = format_results(held, self._prompt.process(held, waiting)) or done.latest
            state = self._prompt.snapshot(series)
        alerted = parts_of(live, *alert_state.PARTS)
        self._engine.restore(series, snapshot.extended(*snapshot.decode(state), alerted))
        if entries := stored_entries(live.layout.stored, live.block):
            self._engine.process(batch_of([series] * len(entries), entries), waiting, replay=True)
        return done

    def _observations(
        self,
        live: SeriesCopy,
        history: Batch,
        kept: Batch,
        by_time: bool,
        done: Backfilled,
        waiting: Callable[[], None],
    ) -> tuple[Batch, dict[Part, Floats]]:
        """The history's observations, and the counter and the open buckets that the series goes on with."""
        layout, series = live.layout, live.series
        names = (counter.PART, layout.gatherer_part if layout.profile.bucket else "")
        if not (layout.profile.counter or layout.profile.bucket):
            return _in_order(history, done.refused), {}
        joint, overlaps = _joint(live, history.ts[-1], kept) if by_time else (_first_reading(live), True)
        entries, found = join([history, batch_of([series] * len(joint), joint)]), []
        for start in range(0, len(entries), CHUNK):
            waiting()
            chunk = select(entries, range(start, min(start + CHUNK, len(entries))))
            results = self._prompt.process(chunk, waiting, replay=True)
            done.refused |= {
                start + row: why for row, why in results.refused.items() if start + row < len(history)
            }
            batch, learned = observed(chunk, results)
            void = learned.refused.keys() - batch.plans()
            found.append(select(batch, [row for row in range(len(batch)) if row not in void]))
        own = self._prompt.copy_of(series)
        carried = parts_of(live if overlaps or not own else own, *names)
        if own and not _first_reading(live):
            carried |= parts_of(own, counter.PART)
        if by_time and own and own.layout.at(counter.PART):
            _keep_earlier_first(
                carried[Part(counter.PART, counter.CELLS)], own.block[own.layout.at(counter.PART) :]
            )
        return _with_regressors(join(found)), carried

    def _learn(
        self, observations: Batch, done: Backfilled, waiting: Callable[[], None], live: SeriesCopy | None
    ) -> None:
        """The last is learned as a live one is, and with any `live` plan, so that its output is whole."""
        last = len(observations) - 1
        for start in range(0, last, CHUNK):
            waiting()
            self._plain.process(
                select(observations, range(start, min(start + CHUNK, last))), waiting, replay=True
            )
        if live and live.layout.at(PLAN_PART) and len(read_columns(live.block, live.layout)[0]):
            names = [PLAN_PART, *(PLAN_COLUMN + field for field in live.layout.profile.fields())]
            self._plain.admit(live.series)
            state = snapshot.decode(self._plain.snapshot(live.series))
            self._plain.restore(live.series, snapshot.extended(*state, parts_of(live, *names)))
        if last >= 0:
            newest = select(observations, [last])
            done.latest = format_results(newest, self._plain.process(newest, waiting)) or done.latest


def _in_order(history: Batch, refused: dict[int, Refusal]) -> Batch:
    """Without the rows whose time is not later than all the values' before them."""
    valued = np.where(np.isnan(history.value), np.nan, history.ts)
    latest = np.fmax.accumulate(np.append(-inf, valued[:-1]))
    for row in np.flatnonzero(valued <= latest).tolist():
        refused[row] = out_of_order(valued[row] == latest[row], latest[row])
    return select(history, [row for row in range(len(history)) if row not in refused]) if refused else history


def _with_regressors(batch: Batch) -> Batch:
    """The plans that were made of events' regressors go to their buckets' observations instead."""
    plans: dict[float, Known] = {}
    for row in (rows := batch.plans()):
        plans.setdefault(batch.ts[row], {}).update(regressors_in(batch.known[row]))
    if not rows:
        return batch
    batch = select(batch, sorted(set(range(len(batch))).difference(rows)))
    return replace(batch, known={row: plans[ts] for row, ts in enumerate(batch.ts.tolist()) if ts in plans})


def _merged(past: Batch, kept: Batch, step: float) -> Batch:
    """In order of time. Where both have a value for a step, the history's counts."""
    times = np.concatenate([[-inf], past.ts[~np.isnan(past.value)], [inf]])
    after = np.searchsorted(times, kept.ts).clip(1, len(times) - 1)
    apart = np.minimum(kept.ts - times[after - 1], times[after] - kept.ts)
    both = join([past, select(kept, np.flatnonzero(apart > step / 2).tolist())])
    order = np.argsort(both.ts, kind="stable")
    places = np.argsort(order)
    known = {int(places[row]): fields for row, fields in both.known.items()}
    return Batch(both.series, both.value[order], both.ts[order], both.arrival[order], known)


def _is_gap(live: SeriesCopy, before: float, after: float) -> bool:
    return bool(after - before > 1.5 * live.step.microseconds)


def _first_reading(live: SeriesCopy) -> list[Reading]:
    """A counter's. It gave no observation, but does once a history leads up to it."""
    readings = live.block[live.layout.at(counter.PART) :]
    if not (live.layout.at(counter.PART) and readings[counter.STARTED]):
        return []
    return [Reading(float(readings[counter.FIRST_TIME]), float(readings[counter.FIRST_TOTAL]))]


def _joint(live: SeriesCopy, end: float, kept: Batch) -> tuple[list[Reading], bool]:
    """The entries that join a history ending at `end` to the series, and whether the series goes that far."""
    buckets, first = live.layout.gatherer, _first_reading(live)
    joint = [point for point in first if point.time > end]
    known = [point.time for point in first] + kept.ts.tolist()
    if live.block[CLOCK + clock.TIMED]:
        known.append(float(live.block[CLOCK + clock.LAST]))
    if not isinstance(buckets, OpenBuckets):
        return joint, max(known, default=-inf) >= end
    if (open_from := buckets.first_start(live.block)) is not None:
        known.append(open_from)
    # An event in the series' next bucket closes the history's last. One that they share stays the series'.
    last = buckets.start_of(end)
    joint = [point for point in joint if point.time > last]
    later = [time for time in known if time >= last and not any(time <= point.time for point in joint)]
    return [*joint, *([Reading(max(min(later), end), 0.0)] if later else [])], bool(joint or later)


def _keep_earlier_first(readings: Floats, other: Floats) -> None:
    if other[counter.STARTED] and not readings[counter.FIRST_TIME] <= other[counter.FIRST_TIME]:
        cells = [counter.FIRST_TOTAL, counter.FIRST_TIME]
        readings[cells] = other[cells]
