"""Learn a series' regressors from its record, at fixed counts, and give the record its new baselines."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import as_python
from aftercast.compiled.record import WILD_FACTOR, WILD_FROM
from aftercast.engine.clock import clock
from aftercast.engine.clock.calendar import DAY
from aftercast.engine.effects import regressors as cells
from aftercast.engine.effects.reading import Effects, Regressors
from aftercast.engine.effects.regression import OwnTerms, Terms, estimate
from aftercast.engine.parts import screen
from aftercast.engine.parts.anomalies import cells as detector
from aftercast.engine.parts.baseline import BASELINE_AT
from aftercast.engine.parts.record import GIVEN_CAPACITY
from aftercast.engine.state.header import CLOCK, COUNT, TICK
from aftercast.engine.state.layout import Layout
from aftercast.engine.state.record import StepStatus, read_record, read_ring, span_means
from aftercast.engine.state.stored_layout import GIVEN_PART, GIVEN_VALUES
from aftercast.entries.batch import MAX_VALUE, REGRESSOR

#: The next review comes when the values kept have grown by this share, or half that share is new.
GROWTH = 1 / 5
#: The quantiles at which a curve bends.
KNOT_LEVELS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
#: Each term's group, and its penalty at first. With fewer than FEW values a regressor has only its line.
GROUPS = np.repeat(np.arange(4), [1, 1, cells.WAVES, cells.KNOTS])
PENALTIES, FEW = np.array([0.01, 10.0, 20.0, 2.5])[GROUPS], 48
#: A flag closes the series if this share of its steps were 0, and chance would explain that less often.
CLOSED, CHANCE = 0.95, 1e-3
#: A value is far from others at this many times their range from its middle.
STRAY = 4.0
#: What lingers of a regressor is its mean over this time, or over two steps.
LINGERS = DAY / 2
#: The season is described in at most so many parts. Their penalty leaves a little of a step that has no
#: other like it, so that a strong effect shows within the first seasons.
MOST_PHASES, PHASE_PENALTY, FEW_SEASONS = 52, 0.04, 8
#: The models and the detector learn the record again if its baselines have moved by this share of their
#: change from step to step.
MOVED = 0.2


def review_regressors(block: Floats, layout: Layout, relearn: Callable[[], None]) -> None:
    """Does nothing unless a review is due. It calls `relearn` if the models have learned wrong baselines."""
    if not (layout.profile.regressors and as_python(cells.review_is_due)(block, layout.cells)):
        return
    own, stored = Regressors(block, layout, layout.cells), layout.stored
    kept = read_ring(block, stored, GIVEN_VALUES)
    steps = np.flatnonzero(~np.isnan(kept))
    wait = GROWTH * min(block[COUNT], layout.cells[GIVEN_CAPACITY] / 2)
    own.shared[cells.NEXT_REVIEW] = block[COUNT] + max(wait // 1, 2)
    if not len(steps):
        return
    given = [read_ring(block, stored, GIVEN_PART + REGRESSOR + name) for name in own.names]
    with np.errstate(all="ignore"):
        kept[steps] = _learn(block, layout, own, kept, given)
        if _rewrite(block, layout, kept, bool(own.shared[cells.UNTRIED])):
            relearn()
    own.shared[cells.UNTRIED] = 0.0


def _learn(block: Floats, layout: Layout, own: Regressors, kept: Floats, given: list[Floats]) -> Floats:
    """Fill in the regressors' states, and return the baselines of the steps that have a value."""
    steps, step = np.flatnonzero(~np.isnan(kept)), block[CLOCK + clock.STEP]
    ticks, y = steps + block[TICK] + 1 - len(kept), kept[steps]
    own.shared[cells.SEASON], own.shared[cells.RATE] = layout.season, min(step / LINGERS or 0.5, 0.5)
    values, terms, usable = [], [], np.ones(len(y), bool)
    for k, state in enumerate(own.states):
        _describe_missing(state, given[k], steps, y, layout.season)
        values.append(x := own.filled(k, ticks, given[k][steps], state[cells.USUAL]))
        sound = _is_sound(x)
        _describe_range(state, x[sound])
        usable &= sound
        state[cells.LAST] = state[cells.SMOOTH] = x[0]
        terms.append(own.terms(k, ticks, x, state[cells.LAST :]))
        usable &= x != state[cells.CLOSES] - 1 if state[cells.CLOSES] else True

    count = len(terms)
    wanted = np.array([(GROUPS == 0) | (usable.sum() >= FEW) for _ in terms])
    wanted[[_is_flag(x) for x in values], cells.FIRST_KNOT :] = False
    owners = np.arange(count).repeat(cells.TERMS)
    columns = np.hstack(terms)[usable] * wanted.ravel()
    described = Terms(
        columns, owners, owners * len(GROUPS) + np.tile(GROUPS, count), np.tile(PENALTIES, count)
    )
    if usable.any():
        added, logs, lift, multiplied = estimate(
            y[usable], described, _own_terms(block, layout, ticks[usable])
        )
        own.shared[cells.LIFT], own.shared[cells.MULTIPLIED] = lift, multiplied
        for state, *weights in zip(
            own.states, added.reshape(count, -1), logs.reshape(count, -1), strict=True
        ):
            state[cells.ADDED :] = np.nan_to_num(np.concatenate(weights))

    effects = Effects.of(own, values, terms)
    parts = effects.parts(np.full(len(y), np.median(y[usable]) if usable.any() else 0.0))
    for state, part, x in zip(own.states, parts, given, strict=True):
        _describe_misses(state, part, np.isnan(x[steps]).mean() > 0.5, layout.season)
    return np.where(usable, np.clip((y - effects.amount) / effects.factor, -MAX_VALUE, MAX_VALUE), np.nan)


def _is_flag(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1)).all())


def _is_sound(x: Floats) -> NDArray[np.bool_]:
    """False for one or two values at either end that lie far from all others, as −999 may."""
    if len(x) < FEW / 2:
        return np.ones(len(x), bool)
    low, high = np.sort(x)[[2, -3]]
    return np.asarray((low == high) | (np.abs(x - (low + high) / 2) <= STRAY * (high - low)))


def _describe_missing(state: Floats, given: Floats, steps: NDArray[np.intp], y: Floats, season: int) -> None:
    """Whether the regressor closes the series, its usual value, and what stands in where it is missing."""
    x = given[steps]
    known = x[~np.isnan(x)]
    state[cells.CLOSES] = next(
        (1 + value for value in (0, 1) if _is_flag(known) and _closes(x == value, y)), 0
    )
    if _is_flag(known):
        usual, rests = (
            2 - state[cells.CLOSES] if state[cells.CLOSES] else float(known.sum() > len(x) / 2),
            True,
        )
    else:
        rests = bool((known == 0).mean() >= 0.5)
        usual = 0.0 if rests else float(np.median(known))
    state[cells.USUAL], state[cells.IF_MISSING] = usual, cells.AS_USUAL if rests else cells.AS_LAST
    if _mean_size(np.diff(known)) > _mean_size(known - usual):  # Its last value tells little of the next.
        state[cells.IF_MISSING] = cells.AS_USUAL
    if 1 < season < len(given) / 2:
        a_season_ago, half_as_long = (_mean_size(given[lag:] - given[:-lag]) for lag in (season, season // 2))
        if a_season_ago < 0.7 * min(half_as_long, _mean_size(known - usual)):
            state[cells.IF_MISSING] = cells.AS_IN_SEASON


def _closes(chosen: NDArray[np.bool_], y: Floats) -> bool:
    if not (chosen.any() and (~chosen).sum() >= cells.FIRST_REVIEW - 1):
        return False
    return bool((y[chosen] == 0).mean() >= CLOSED and (y[~chosen] == 0).mean() ** chosen.sum() < CHANCE)


def _describe_range(state: Floats, x: Floats) -> None:
    """The regressor's knots, scale and reference, and the values that count as tried."""
    ordered, flag = np.sort(x), _is_flag(x)
    knots = ordered[np.round(KNOT_LEVELS * (len(x) - 1)).astype(int)]
    state[cells.KNOTS_AT : cells.ADDED] = knots
    width = knots[-1] - knots[0]
    state[cells.GAIN] = (
        3.0 if flag else 1 / (width * np.std(x / width)) if width > 1e-12 * abs(knots[0]) + 1e-100 else 0.0
    )
    # A reference that moved at each review would move the baselines with it.
    if flag or not state[cells.USUAL]:
        state[cells.REFERENCE] = state[cells.CLOSES] == 1
    elif not knots[1] <= state[cells.REFERENCE] <= knots[-2]:
        state[cells.REFERENCE] = state[cells.USUAL]
    # A value is tried if it is within the range's width of the range, leaving out the two ends.
    low, high = ordered[min(1, len(x) - 1)], ordered[max(len(x) - 2, 0)]
    low, high = (
        end if abs(end - inner) < high - low else inner for end, inner in ((knots[0], low), (knots[-1], high))
    )
    state[cells.TRIED_FROM], state[cells.TRIED_TO] = 2 * low - high, 2 * high - low


def _describe_misses(state: Floats, part: Floats, sparse: bool, season: int) -> None:
    """How far off the stand-in would put the regressor's part. One that is `sparse` is missing on purpose."""
    rule = state[cells.IF_MISSING]
    far = part[season:] - part[:-season] if rule == cells.AS_IN_SEASON else part - np.median(part)
    near, far = (np.diff(part), np.sqrt(2) * far) if rule == cells.AS_LAST else (far, far)
    for cell, misses in ((cells.NEAR_MISS, near), (cells.FAR_MISS, far)):
        state[cell] = 0.0 if sparse or not len(misses) else 0.8 * np.sqrt(np.mean(misses**2))


def _own_terms(block: Floats, layout: Layout, ticks: Floats) -> OwnTerms:
    """What a series explains by itself: a wandering level, and its place in its season and period."""
    time, season, span = block[CLOCK:], layout.season, ticks[-1] - ticks[0]
    is_a_day = season >= 24 and season != 52
    bends_every = min(7 * season, 1024) if is_a_day else 42 if layout.daily else 26
    place = (ticks - ticks[0]) / max(span, 1) * (1 + min(span, 2 * len(ticks)) // bends_every)
    columns = [np.maximum(1 - np.abs(place[:, None] - np.arange(round(place[-1]) + 1)), 0)]
    for period in (season, layout.second_period):
        if 1 < period < len(ticks):
            phases = ticks % period * min(period, MOST_PHASES) // period
            if is_a_day and period == season and time[clock.TIMED] and len(ticks) >= 14 * season:
                local = time[clock.LAST] + time[clock.OFFSET] - (block[TICK] - ticks) * time[clock.STEP]
                phases += MOST_PHASES * np.clip((local // DAY + 3) % 7 - 4, 0, 2)  # Saturdays and Sundays
            columns.append(phases[:, None] == np.unique(phases))
    every = np.hstack(columns)
    penalties = np.where(np.arange(every.shape[1]) < columns[0].shape[1], 1e-6, PHASE_PENALTY)
    # Where a step has few like it, each mirrors their errors. So a block is then a part of every season.
    few_seasons = 12 <= season < len(ticks) < FEW_SEASONS * season
    places = ticks % season / season if few_seasons else np.arange(len(ticks)) / len(ticks)
    return OwnTerms(every, penalties, places)


def _rewrite(block: Floats, layout: Layout, baselines: Floats, withheld: bool) -> bool:
    """Put the baselines in the record. True if the models must learn them again."""
    stored, last, before = layout.stored, int(block[TICK]), read_record(block, layout.stored)
    old, new = before.values, baselines[-len(before.values) :]
    if np.array_equal(old, new, equal_nan=True):
        return False
    # A value stays wild unless that has brought it half way back to the last one that was seen.
    seen = np.maximum.accumulate(np.where(before.status == StepStatus.SEEN, np.arange(len(old)), 0))
    wild = (before.status == StepStatus.WILD) & ~(np.abs(new - new[seen]) < 0.5 * np.abs(old - old[seen]))
    ring = block[stored.history]
    as_wild = np.copysign(np.maximum(np.abs(new) * WILD_FACTOR, WILD_FROM), new)
    ring[np.arange(last - len(new) + 1, last + 1) % len(ring)] = np.where(wild, as_wild, new)
    if not wild[-1] and not np.isnan(new[-1]):
        block[layout.at(screen.PART) + screen.RUN] = 0.0
    if len(known := new[~np.isnan(new)]):
        block[int(layout.cells[BASELINE_AT])] = known[-1]

    old, new = before.seen, np.where(wild, np.nan, new)
    if last >= stored.means[1] and not np.isnan(new).all():
        low, high = np.nanmin(new), np.nanmax(new)  # The older steps' statuses are not kept.
        older = np.clip(
            baselines[: -len(new)], min(low, 0) - 3 * (high - low), high + 3 * max(high - low, high)
        )
        places, means = span_means(np.append(older, new), last, stored)
        block[places] = np.where(np.isnan(means), block[places], means)

    change, moved = _mean_size(np.diff(new)), (new - old)[~np.isnan(new - old)]
    stale = bool(_mean_size(moved) > MOVED * change or (withheld and last <= len(ring)))
    if stale and layout.at(detector.PART):
        block[layout.at(detector.PART) + detector.LEARNED_SEASON] = 0.0
    return stale


def _mean_size(numbers: Floats) -> float:
    """Of those that are not NaN; NaN if there are none."""
    return float(np.nansum(np.abs(numbers)) / (~np.isnan(numbers)).sum())
