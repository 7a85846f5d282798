"""Carrying out `ignore` and `correct` in an engine. Each comes down to edits of single series."""

from dataclasses import dataclass, field, replace
from itertools import groupby
from math import nan

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.driver.driver import Driver, Waiting
from aftercast.driver.kept_values import is_timed, kept_observations
from aftercast.driver.relearning import EditedRecord, relearn_series
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.intake.ignoring import IgnoredSpans
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state import snapshot
from aftercast.engine.state.header import COUNT, HELD, HELD_TIME, HELD_VALUE, TICK, TS
from aftercast.engine.step.order import HELD_IGNORED
from aftercast.entries.batch import Batch, Known, Refusal, select
from aftercast.entries.corrections import IGNORED_MARK, Correction, Edit, EditKind, Span, instant, is_edit
from aftercast.entries.duration import HALF_MONTH
from aftercast.entries.grid import StepGrid
from aftercast.entries.output import Output
from aftercast.entries.results import Results
from aftercast.entries.timestamps import format_time

#: A time this near to a value's, in microseconds, names it whatever the calendar says.
SAME_TIME = 60e6


@dataclass(slots=True)
class Edited:
    """What a request has done."""

    #: The edits that changed a series, in order, for the journal.
    edits: list[tuple[str, Edit]] = field(default_factory=list)
    #: The newest output entry of each of those series, as it now would have been.
    latest: dict[str, Output] = field(default_factory=dict)
    #: How many values have changed.
    values: int = 0
    #: The series that have values from before the span's end, but no times to find them by.
    untimed: list[str] = field(default_factory=list)


def edits_for(engine: Driver, span: Span, after: IgnoredSpans) -> list[tuple[str, Edit]]:
    """What it takes to bring the series' past up to the spans `after`, which have gained or lost this one."""
    own, edits = after.only([span]), []
    for series in engine.names():
        if edges := own.edges(series):
            block = engine.state_of(series)[0]
            newest = block[HELD_TIME] if block[HELD] else 1000 * block[TS] + 999 if block[COUNT] else -np.inf
            if edges[0] > newest:
                continue
            if span in after.spans:
                edits.append((series, Edit(EditKind.IGNORE, *edges)))
            else:
                gaps = (
                    np.clip([-np.inf, *after.edges(series), np.inf], edges[0], edges[1])
                    .reshape(-1, 2)
                    .tolist()
                )
                edits += [(series, Edit(EditKind.HEED, start, end)) for start, end in gaps if start < end]
    return edits


def edit_for(engine: Driver, correction: Correction) -> tuple[Edit, float]:
    """The edit, and the value that it replaces. Raises `ValueError` if the series holds no such value."""
    series, value, ts = correction
    if (live := engine.copy_of(series, with_held=False)) is None:
        raise ValueError(f"there is no series named {series!r}")
    times, values = _times(live, kept := kept_observations(live)), kept.value
    if live.block[HELD] and not live.layout.profile.counter:
        times, values = np.append(times, live.block[HELD_TIME]), np.append(values, live.block[HELD_VALUE])
    time = instant(ts, live.layout.profile.timezone)
    if (row := _row_at(live, times, time)) is not None:
        return Edit(EditKind.REPLACE, times.item(row), np.nextafter(times[row], np.inf), value), values.item(
            row
        )
    if not len(times):
        cause = "it has learned none yet"
    elif np.isnan(times).any():
        cause = "its values came without times"
    else:
        cause = f"it holds those from {format_time(times[0] // 1000)} to {format_time(times[-1] // 1000)}"
        cause += ", but that step is missing" * bool(times[0] < time < times[-1])
    if time > times.max(initial=-np.inf) and live.layout.gatherer and live.layout.gatherer.count(live.block):
        cause += ", and later entries still wait"
    raise ValueError(f"{series!r} holds no value at {ts}: {cause}")


def apply_edits(engine: Driver, edits: list[tuple[str, Edit]], waiting: Waiting = None) -> Edited:
    """An edit that finds nothing to change leaves its series alone, so a request is safe to repeat."""
    done = Edited()
    for series, edit in edits:
        if live := engine.copy_of(series, with_held=False):
            _apply(engine, live, edit, done, waiting)
    return done


def as_rows(edits: list[tuple[str, Edit]], arrivals: list[float]) -> Batch:
    """The edits as the journal holds them."""
    blank, known = np.full(len(edits), nan), {row: edit.as_known() for row, (_, edit) in enumerate(edits)}
    return Batch([series for series, _ in edits], blank, blank, np.array(arrivals, float), known)


def replay_rows(engine: Driver, batch: Batch, waiting: Waiting = None) -> Results:
    """Replay journal rows that may have edits among them. The results have only `refused` and `refitted`."""
    results = Results(np.empty(0), [], {})
    for are_edits, group in groupby(range(len(batch)), lambda row: is_edit(batch.known.get(row, {}))):
        rows = list(group)
        if are_edits:
            edits = [(batch.series[row], Edit.of(batch.known[row])) for row in rows]
            results.refitted.update(series for series, _ in apply_edits(engine, edits, waiting).edits)
            unserved = (row for row in rows if engine.profile_of(batch.series[row]) is None)
            results.refused |= dict.fromkeys(unserved, Refusal("no_profile", ""))
        else:
            part = engine.process(select(batch, rows), waiting, replay=True)
            results.refused |= {rows[row]: why for row, why in part.refused.items()}
            results.refitted |= part.refitted
    return results


def _apply(engine: Driver, live: SeriesCopy, edit: Edit, done: Edited, waiting: Waiting) -> None:
    held_changed = _edit_held(live.block, edit)
    times, values = _times(live, kept := kept_observations(live)), live.values(ignored_too=True)
    ticks = np.flatnonzero(~np.isnan(values)) + int(live.block[TICK]) + 1 - len(values)
    if np.isnan(times).any() and edit.kind != EditKind.REPLACE:
        done.untimed.append(live.series)
        times = np.full(len(times), nan)
    kept, rows = _edited(kept, np.flatnonzero((edit.start <= times) & (times < edit.end)).tolist(), edit)
    changed = np.append(_older_ticks(live, edit, len(values)), ticks[rows])
    if len(ticks) and len(changed):
        if latest := relearn_series(engine, live, EditedRecord(kept, ticks, changed), waiting):
            done.latest[live.series] = latest
    elif held_changed:
        engine.restore(live.series, snapshot.extended(live.layout.stored, live.block, {}))
    else:
        return
    done.edits.append((live.series, edit))
    done.values += len(changed) + held_changed


def _times(live: SeriesCopy, kept: Batch) -> Floats:
    """Values without times of their own are taken to have come a step apart, if the profile gives one."""
    if is_timed(live) or not live.count:
        return kept.ts
    values = live.values(ignored_too=True)
    return np.asarray(live.past_times(len(values))[~np.isnan(values)])


def _row_at(live: SeriesCopy, times: Floats, time: float) -> int | None:
    """The nearest step's. But buckets, days, weeks and months go by the calendar, as plans do."""
    step, away = live.step, np.nan_to_num(np.abs(times - time), nan=np.inf)
    nearest = np.argsort(away, kind="stable")[:2].tolist()
    if not nearest or away[nearest[0]] == np.inf:
        return None
    by_calendar = live.layout.profile.bucket or (step.microseconds >= DAY and step.microseconds != HALF_MONTH)
    if not by_calendar or (live.dated and away[nearest[0]] <= SAME_TIME):
        return nearest[0] if away[nearest[0]] < max(step.microseconds / 2, 1000) else None
    number = StepGrid(step, live.layout.profile.timezone).number
    same = (row for row in nearest if away[row] < np.inf and number(int(times[row])) == number(int(time)))
    return next(same, None)


def _edited(kept: Batch, rows: list[int], edit: Edit) -> tuple[Batch, list[int]]:
    """The observations with the edit made to these rows, and the rows that it has changed."""
    if edit.kind == EditKind.REPLACE:
        rows, values = [row for row in rows if kept.value[row] != edit.value], kept.value.copy()
        values[rows] = edit.value
        return replace(kept, value=values), rows
    ignoring, known = edit.kind == EditKind.IGNORE, dict(kept.known)
    rows = [row for row in rows if (IGNORED_MARK.keys() <= known.get(row, {}).keys()) != ignoring]
    for row in rows:
        others: Known = {name: x for name, x in known.get(row, {}).items() if name not in IGNORED_MARK}
        known[row] = others | IGNORED_MARK if ignoring else others
    return replace(kept, known=known), rows


def _edit_held(block: Floats, edit: Edit) -> bool:
    """Make the edit to any held entry. True if that has changed it."""
    if not (block[HELD] and edit.start <= block[HELD_TIME] < edit.end):
        return False
    cell, value = (HELD, HELD_IGNORED if edit.kind == EditKind.IGNORE else 1.0)
    if edit.kind == EditKind.REPLACE:
        cell, value = HELD_VALUE, edit.value
    before, block[cell] = block[cell], value
    return bool(before != value)


def _older_ticks(live: SeriesCopy, edit: Edit, exact: int) -> NDArray[np.int64]:
    """The ticks to ignore that lie before the last `exact`, and still count in a mean."""
    means = live.record(older=True).values if edit.kind == EditKind.IGNORE else np.empty(0)
    older = max(len(means) - exact, 0)
    times = live.past_times(len(means))[:older] if older else np.empty(0)
    covered = (edit.start <= times) & (times < edit.end) & ~np.isnan(means[:older])
    return np.flatnonzero(covered) + int(live.block[TICK]) + 1 - len(means)
