"""From a series' state to its outlook. docs/outlook.md describes the method.

The network's part has the same digits on every CPU. The bank's weights use the system's `exp` and `log`,
whose last digit can differ.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.effects.special_days import effects_kernel
from aftercast.engine.period.folds import second_pattern
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.state.header import VALUE
from aftercast.engine.step.schedule import schedule_kernel
from aftercast.outlook.bank_path import bank_path, path_kernel
from aftercast.outlook.calendar import Steps, context_of
from aftercast.outlook.context import Context
from aftercast.outlook.distribution import bound_level, fitted_to, quantile, widened
from aftercast.outlook.effects import with_effects
from aftercast.outlook.features.rows import CENTRE, FURTHEST_SHARE, SCALE, describe
from aftercast.outlook.network import KNOTS, LEVELS, MEDIAN, NORMAL, predict, run_network
from aftercast.outlook.request import OutlookError, Request
from aftercast.outlook.result import OutlookColumns
from aftercast.outlook.sources import with_sources
from aftercast.outlook.totals.dependence import Dependence
from aftercast.outlook.totals.draws import mean_of, on_grid
from aftercast.outlook.totals.periods import period_starts, whole_periods
from aftercast.outlook.totals.rates import Uneven
from aftercast.outlook.totals.sums import totals_of

#: The default bank's share in the median at first, and the steps after which that share has halved.
BANK_SHARE, BANK_STEPS = 0.4, 24
#: Outside the range that the series has had, a tail is at most this many times as long as a normal one.
LONGEST_TAIL = 1.5
#: A series further than this many times its range from zero is moved nearer. The network would fear changes
#: in proportion to its level, which such a series has not had.
HIGHEST_LEVEL = 3.0
#: A series is taken to move only one way once it has done so this many times.
ONE_WAY = 30
#: Changes that differ by no more than this share of the largest value are those of an exact line.
ROUNDING = 1e-14

_LOW, _HIGH = LEVELS.index(0.1), LEVELS.index(0.9)


def prepare_outlook(on_compile: Callable[[str], None] | None = None) -> None:
    """Load the outlook's kernels. `on_compile` hears of each that must be compiled."""
    for kernel in (describe, run_network, path_kernel, schedule_kernel, effects_kernel, second_pattern):
        kernel.load(on_compile)


def compute_outlook(copy: SeriesCopy, request: Request) -> OutlookColumns:
    """Safe on any thread. Raises `OutlookError` if the request does not suit the series."""
    if not copy.count:
        raise OutlookError(f"the series {copy.series!r} has had no value yet")
    if np.isnan(copy.block[VALUE]):
        raise OutlookError(f"the series {copy.series!r} has had only ignored values")
    if request.per and request.whole:
        request = request._replace(ahead=whole_periods(copy, request.per, request.steps(copy.step)))
    steps, context, profile = Steps.of(copy, request), context_of(copy), copy.layout.profile
    assert profile.level is not None
    level, published = profile.level, copy.published
    direction = 0 if _has_own_models(copy) else context.direction()
    baselines = _baselines(copy, steps, context, direction)
    own, parts, unplanned = with_effects(copy, steps, baselines)
    knots, unproved = with_sources(copy, steps, own)
    goes_by_past = knots is own and not _has_own_models(copy)
    uneven = Uneven.of(copy.record(), copy.layout.season) if goes_by_past else None
    # Such a series' published forecast is neither its median nor its mean, so it is left out of this.
    blended = uneven and uneven.blended(knots, baselines, copy.limits)
    knots[0] = fitted_to(knots[0], *published, level)
    is_plain = knots is own and not any(parts[name].any() for name in profile.regressors)
    if direction and is_plain and np.count_nonzero(context.changes()) >= ONE_WAY:
        onward = np.maximum(direction * knots, direction * context.values[-1])
        knots[1:] = direction * np.maximum.accumulate(onward)[1:]
    grid = on_grid(knots, copy.limits) if blended is None else blended

    def column(at: float) -> Floats:
        values = np.clip(quantile(knots, at), *copy.limits)
        values[0] = _first_step(values[0], at, published, level)
        return values

    forecast, lower, upper = map(column, (0.5, bound_level(level, -1), bound_level(level, 1)))
    quantiles = {at: column(at) for at in request.quantiles}
    outlook = OutlookColumns(
        copy.series,
        steps.times // 1000,
        forecast,
        lower,
        upper,
        level,
        quantiles,
        steps.ticks,
        mean_of(grid),
        profile.timezone,
        copy.dated,
        parts if request.explain else None,
        unplanned,
        unproved,
    )
    if request.per is None:
        return outlook
    starts = period_starts(copy, request.per, steps.times)
    dependence = Dependence(context, int(steps.distances.max()), uneven.weight if uneven else 0.0)
    return replace(outlook, totals=totals_of(outlook, grid, starts, dependence, steps.distances))


def _has_own_models(copy: SeriesCopy) -> bool:
    return [model.kind for model in copy.layout.profile.models if model.kind != "external"] != ["default"]


def _baselines(copy: SeriesCopy, steps: Steps, context: Context, direction: int) -> Floats:
    """Each step's knots, without effects and outside sources."""
    path, level = bank_path(copy, int(steps.ticks.max()))[steps.ticks - 1], copy.layout.profile.level
    assert level is not None
    if not context.varies:
        return _around(path, fitted_to(np.array(NORMAL), *copy.published, level))
    if _has_own_models(copy):
        return _centred_on(path, _with_pattern(context, steps))
    changes = context.changes() if direction else np.empty(0)
    if len(changes) > 1 and np.ptp(changes) <= ROUNDING * np.nanmax(np.abs(context.values)):
        line = context.values[-1] + changes.mean() * (steps.distances + context.behind)
        return _around(line, fitted_to(np.array(NORMAL), *copy.published, level))
    floor, ceiling = copy.limits
    if copy.layout.profile.regressors:  # A baseline may lie where no value can.
        floor = floor if np.nanmin(context.values) >= floor else -np.inf
        ceiling = ceiling if np.nanmax(context.values) <= ceiling else np.inf
    return _drawn_to(path, _with_pattern(context, steps), floor, ceiling)


def from_network(context: Context, distances: Floats) -> Floats:
    """The knots at these distances, of a history that `varies`, without its pattern."""
    furthest = FURTHEST_SHARE * len(context.values)
    knots = _within_reach(context, distances)
    if distances.max() > furthest:
        knots += np.maximum(distances - furthest, 0)[:, None] * _last_pace(context, furthest)
    return knots


def _with_pattern(context: Context, steps: Steps) -> Floats:
    knots = from_network(context, steps.distances + context.behind)
    if context.pattern is not None:
        knots += context.pattern[(steps.ticks - 1) % len(context.pattern), None]
    return knots


def _last_pace(context: Context, furthest: int) -> Floats:
    """How fast a trend moves each quantile at the last distances that the network has learned."""
    period = max(season for season in (1, context.season, context.long_season) if season <= furthest // 2)
    span = furthest // 2 // period * period
    nearer, last = _within_reach(context, np.array([furthest - span, furthest], float))
    moved = last - nearer
    # The band may widen, but not narrow. And a move that is small beside it is no trend.
    moved = np.maximum.accumulate(
        np.where(np.sign(NORMAL) * (moved - moved[MEDIAN]) > 0, moved, moved[MEDIAN])
    )
    width = (last[_HIGH] - last[_LOW]) / 2
    return np.asarray(moved / span * min(abs(moved[MEDIAN]) / max(width, 1e-300), 1.0) ** 4)


def _within_reach(context: Context, distances: Floats) -> Floats:
    """The network allows for accidents that simulated series meet. Those that this one never has are cut."""
    low, high = np.nanmin(context.values), np.nanmax(context.values)
    offset = max(low - HIGHEST_LEVEL * (high - low), 0.0)
    rows = context._replace(values=context.values - offset).rows(distances)
    knots = offset + (rows[:, CENTRE, None] + rows[:, SCALE, None] * predict(rows))
    median, stretch = knots[:, MEDIAN, None], LONGEST_TAIL * np.abs(NORMAL) / NORMAL[_HIGH]
    lowest = np.minimum(median + (knots[:, _LOW, None] - median) * stretch[:_LOW], low)
    highest = np.maximum(median + (knots[:, _HIGH, None] - median) * stretch[_HIGH:], high)
    knots[:, :_LOW] = np.maximum(knots[:, :_LOW], lowest)
    knots[:, _HIGH:] = np.minimum(knots[:, _HIGH:], highest)
    return np.asarray(knots)


def _drawn_to(path: Floats, knots: Floats, floor: float, ceiling: float) -> Floats:
    """Move each step some way towards the default bank's path, as far as that lies within the step's band.

    The band's shorter side counts. So a median of 0 for sparse counts stays, although the bank gives a mean.
    """
    low, median, high = np.clip(knots[:, [_LOW, MEDIAN, _HIGH]], floor, ceiling).T
    reach = np.minimum(median - low, high - median)
    share = BANK_SHARE / (1 + np.arange(len(path)) / BANK_STEPS)
    return np.asarray(knots + (share * np.clip(path - median, -reach, reach))[:, None])


def _centred_on(path: Floats, knots: Floats) -> Floats:
    """Make a profile's own path the median. Where the network disagrees with it, the spread grows."""
    return widened(knots, np.abs(path - knots[:, MEDIAN]), path)


def _around(path: Floats, first: Floats) -> Floats:
    """With no noise to learn a spread from, the published interval's is carried on, and grows slowly."""
    growth = np.sqrt(np.sqrt(np.arange(1.0, len(path) + 1)))
    return np.asarray(path[:, None] + growth[:, None] * (first - first[MEDIAN]).reshape(1, KNOTS))


def _first_step(value: float, at: float, published: tuple[float, ...], level: float) -> float:
    """Step 1's median and bounds are the published ones exactly, and its other quantiles lie in order."""
    forecast, lower, upper = published
    for pinned, number in ((bound_level(level, -1), lower), (bound_level(level, 1), upper), (0.5, forecast)):
        value = number if at == pinned else min(value, number) if at < pinned else max(value, number)
    return value
