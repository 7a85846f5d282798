"""Learning a series again, once its record has been edited.

The wrong values have reached the models, the weights, the intervals, the screen and the detector. Rather than
undo each, a blank series learns the record through the ordinary step. If that is all of the series' life, the
result is exact. Otherwise the blank one starts at the record's first tick, and is lent what a record is too
short to teach: the period, closing times, holidays and older means.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.driver.driver import Driver, Waiting
from aftercast.driver.kept_values import CHUNK, held_entry, parts_of
from aftercast.engine.clock import clock, closing, holidays
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.clock.zone import offsets_at
from aftercast.engine.effects import special_days
from aftercast.engine.intake.ignoring import marked_rows
from aftercast.engine.parts import alert_state, counter
from aftercast.engine.parts.anomalies import episode
from aftercast.engine.parts.bank import part_name
from aftercast.engine.parts.plan import regressor_part
from aftercast.engine.period import review as period
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state import snapshot
from aftercast.engine.state.header import BACKFILLED, CLOCK, COUNT, HEADER, HELD, NEGATIVE, PEAK, TICK
from aftercast.engine.state.record import StepStatus
from aftercast.engine.state.stored_layout import PLAN_COLUMN, PLAN_PART, Part
from aftercast.engine.step.rows import blank_entry
from aftercast.entries.batch import Batch, select
from aftercast.entries.output import Output, format_results
from aftercast.entries.results import ANOMALY_NUMBERS, NUMBERS, Results
from aftercast.models import external

#: A new series cannot yet tell a wild value, so none may be among the first so many that it is given.
UNSCREENED = 32


class EditedRecord(NamedTuple):
    #: What the series keeps, as it should have been, and each observation's tick.
    observations: Batch
    ticks: NDArray[np.int64]
    #: The ticks that have changed, with those of which only a mean is left.
    changed: NDArray[np.int64]


def relearn_series(engine: Driver, live: SeriesCopy, record: EditedRecord, waiting: Waiting) -> Output | None:
    """Replace a series with one that has learned the edited record. Returns its newest output entry."""
    plain, series = engine.plain, live.series
    first = _first_row(live, record)
    rows, start = select(record.observations, range(first, len(record.ticks))), int(record.ticks[first])
    lent = _lent_parts(live, record.changed) if start > 1 else {}
    try:
        # 1. Learn all but the last observation.
        if start > 1:
            plain.restore(series, _blank(live, start, rows.ts[0], lent))
        for at in range(0, len(rows) - 1, CHUNK):
            plain.process(select(rows, range(at, min(at + CHUNK, len(rows) - 1))), waiting, replay=True)
            if waiting:
                waiting()
        plain.process(blank_entry(series), waiting, replay=True)

        # 2. Make it the series that it was. The last observation then brings on any review that is due.
        plain.restore(series, _continued(live, _copy(plain, series), record.changed, start, lent))
        learned = plain.process(select(rows, [len(rows) - 1]), waiting, replay=True)
        plain.process(blank_entry(series), waiting, replay=True)
        new = _copy(plain, series)
        spared = _spared_parts(live, new, record) if start > 1 else {}
        plain.restore(series, _with_intake(live, new, spared | _source_parts(live, new)))

        # 3. Give it back what only the live engine has, and work out its output.
        waits = parts_of(live, counter.PART, live.layout.gatherer_part, *alert_state.PARTS)
        state = snapshot.extended(*snapshot.decode(plain.snapshot(series)), waits)
        latest = _newest_output(plain, live, learned, waiting)
    finally:
        plain.remove(series)
    engine.restore(series, state)
    return latest


def _copy(engine: Driver, series: str) -> SeriesCopy:
    copy = engine.copy_of(series, with_held=False)
    assert copy
    return copy


def _wild_ticks(live: SeriesCopy) -> NDArray[np.int64]:
    status = live.record().status
    return np.flatnonzero(status == StepStatus.WILD) + int(live.block[TICK]) + 1 - len(status)


def _first_row(live: SeriesCopy, record: EditedRecord) -> int:
    """The observation to start from. It lies after any early wild values, but not after a changed one."""
    if record.ticks[0] == 1:
        return 0
    is_wild = np.isin(record.ticks, np.setdiff1d(_wild_ticks(live), record.changed))
    changed, first = np.flatnonzero(np.isin(record.ticks, record.changed)), 0
    while (early := np.flatnonzero(is_wild[first : first + UNSCREENED])).size and first < 4 * UNSCREENED:
        first += int(early[-1]) + 1
    return min(first, int(changed.min(initial=len(is_wild) - 1)))


def _blank(live: SeriesCopy, start: int, time: float, lent: dict[Part, Floats]) -> bytes:
    """A snapshot of the series just before the tick `start`, which is at this time, with nothing learned."""
    stored, block, last = live.layout.stored, np.zeros_like(live.block), int(live.block[TICK])
    block[TICK], watch = start - 1, block[CLOCK : CLOCK + clock.CELLS]
    watch[:] = live.block[CLOCK : CLOCK + clock.CELLS]
    if not np.isnan(time):
        watch[[clock.LAST, clock.GRID]] = time - watch[clock.STEP]
        watch[[clock.ZONED, clock.RIVAL_VOTES]] = 0.0
    for span in map(stored.span, stored.rings):
        ring = block[span]
        ring[:] = live.block[span]
        ring[np.arange(start, last + 1) % len(ring)] = np.nan
    block[stored.means[0]] = np.nan
    if at := live.layout.at(period.PART):  # Part of a record would not show it, so it is not reviewed.
        block[stored.span(period.PART)] = live.block[stored.span(period.PART)]
        block[at + period.SINCE] = last + 1
    return snapshot.extended(stored, block, lent, without=counter.PART)


def _lent_parts(live: SeriesCopy, changed: NDArray[np.int64]) -> dict[Part, Floats]:
    """The closing times, and each holiday that no changed value fell on."""
    names, spoilt = [name for name, _ in live.layout.holidays], set(_holidays_at(live, changed))
    lent = [name for number, name in enumerate(names) if number not in spoilt]
    return parts_of(live, closing.PART, *lent, *([special_days.PART] if names and not spoilt else []))


def _holidays_at(live: SeriesCopy, ticks: NDArray[np.int64]) -> Iterator[int]:
    """The numbers of the holidays whose effects these ticks have taught."""
    profile, back = live.layout.profile, int(live.block[TICK]) - ticks
    if profile.holidays and len(back):
        times = live.past_times(int(back.max()) + 1)[::-1][back]
        days = np.unique((times + offsets_at(profile.timezone, times))[~np.isnan(times)] // DAY).astype(int)
        week = round(live.step.microseconds / DAY) if live.step.microseconds > DAY else 0
        days = (days[:, None] + np.arange(-week, max(2 * week, 1))).ravel() - holidays.FIRST_DAY
        table = holidays.holiday_table(profile.holidays).days
        numbers = table[days[(days >= 0) & (days < len(table))]].astype(int) - 1
        yield from (numbers[numbers >= 0] // holidays.KINDS).tolist()


def _continued(
    live: SeriesCopy, new: SeriesCopy, changed: NDArray[np.int64], start: int, lent: dict[Part, Floats]
) -> bytes:
    """A snapshot of `new`, with the live series' count, plan and all that lies before the tick `start`."""
    block, old, stored = new.block, live.block, new.layout.stored
    latest = block[HEADER:]
    if latest[episode.NUMBER]:
        latest[episode.NUMBER] += old[COUNT] - 1 - block[COUNT]
    block[COUNT] = old[COUNT] - 1
    if start > 1:
        kept = live.values()  # An extreme that is not among them came earlier, and stands.
        if not (np.abs(kept) >= old[PEAK]).any() and (changed >= start).all():
            block[PEAK] = max(block[PEAK], old[PEAK])
        if not (kept < 0).any() and (changed >= start).all():
            block[NEGATIVE] = max(block[NEGATIVE], old[NEGATIVE])
        if (at := new.layout.at(period.PART)) and block[at + period.SINCE] > old[TICK]:
            block[at + period.SINCE] = old[live.layout.at(period.PART) + period.SINCE]
            block[at + period.NEXT_REVIEW] = 0.0
        (place, steps), means = stored.means, old[live.layout.stored.means[0]]
        if (len(means), live.layout.stored.means[1]) == (place.stop - place.start, steps):
            spans = np.arange(max(int(old[TICK]) // steps - len(means), 0), -(-(start - 1) // steps))
            spoilt = np.isin(spans, (changed - 1) // steps)
            block[place][spans % len(means)] = np.where(spoilt, np.nan, means[spans % len(means)])
    plan = parts_of(live, PLAN_PART, *(PLAN_COLUMN + field for field in live.layout.profile.fields()))
    return snapshot.extended(stored, block, lent | plan)


def _spared_parts(live: SeriesCopy, new: SeriesCopy, record: EditedRecord) -> dict[Part, Floats]:
    """The live models, if the wrong values have left no mark on them. They remember more than the record.

    That holds if the screen withheld them all, or if they are older than the record and the models now do
    at least as well as new ones.
    """
    ignored = record.ticks[marked_rows(record.observations, range(len(record.ticks)))]
    withheld = (
        live.layout.screened and np.isin(record.changed, np.intersect1d(_wild_ticks(live), ignored)).all()
    )
    outlived = (record.changed < record.ticks[0]).all() and live.view.mae <= new.view.mae
    if not ((withheld or outlived) and _alike(live, new)) or live.layout.profile.regressors:
        return {}  # With regressors, the new series has other baselines.
    return parts_of(live, *(part_name(node) for top in live.layout.bank for node in top.walk()))


def _source_parts(live: SeriesCopy, new: SeriesCopy) -> dict[Part, Floats]:
    """Outside sources' past forecasts are not kept, so their weights and errors cannot be learned again."""
    if not (live.layout.profile.sources() and _alike(live, new)):
        return {}
    names = live.layout.stored.offsets
    return parts_of(live, *(name for name in names if name.startswith(("rule ", "interval ", "errors "))))


def _alike(live: SeriesCopy, new: SeriesCopy) -> bool:
    """Whether they have the same models, in step."""
    same_tick = live.block[TICK] == new.block[TICK]
    return bool(same_tick and live.layout.kind._replace(room=0) == new.layout.kind._replace(room=0))


def _with_intake(live: SeriesCopy, new: SeriesCopy, parts: dict[Part, Floats]) -> bytes:
    """A snapshot of `new` with these parts, and with the live series' clock, held entry and offers."""
    block, old, layout = new.block, live.block, live.layout
    block[BACKFILLED:HEADER] = old[BACKFILLED:HEADER]
    block[HEADER + episode.EPISODES] = old[HEADER + episode.EPISODES]
    if new.step == live.step or not block[CLOCK + clock.TIMED]:  # Its own has followed the true times.
        block[CLOCK : CLOCK + clock.CELLS] = old[CLOCK : CLOCK + clock.CELLS]
    sources = [part_name(leaf) for leaf in layout.leaves if leaf.source]
    for name in (*map(regressor_part, layout.profile.regressors), *sources):
        block[new.layout.at(name) :][: external.CELLS] = old[layout.at(name) :][: external.CELLS]
    return snapshot.extended(new.layout.stored, block, parts)


def _newest_output(plain: Driver, live: SeriesCopy, learned: Results, waiting: Waiting) -> Output | None:
    """`learned` has the last observation's. A counter's held reading has none here, since it is a total."""
    if live.block[HELD]:
        held = held_entry(live)
        return None if live.layout.profile.counter else format_results(held, plain.process(held, waiting))
    results = plain.process(blank := blank_entry(live.series), waiting)
    own = [NUMBERS.index(name) for name in ("ts", "value", "error", *ANOMALY_NUMBERS)]
    results.numbers[0, own] = learned.numbers[0, own]
    return format_results(blank, results)
