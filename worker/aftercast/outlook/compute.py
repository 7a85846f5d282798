"""From a series' state to its outlook. docs/outlook.md describes the method.

The network's part has the same digits on every CPU. The bank's weights use the system's `exp` and `log`,
whose last digit can differ.
"""

from collections.abc import Callable

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.engine.parts.special_days import effects_kernel
from aftercast.engine.series_copy import SeriesCopy
from aftercast.engine.step.schedule import schedule_kernel
from aftercast.outlook.bank_path import bank_path, path_kernel
from aftercast.outlook.calendar import Steps, context_of, with_effects
from aftercast.outlook.context import Context
from aftercast.outlook.distribution import bound_level, fitted_to, quantile
from aftercast.outlook.features import CENTRE, SCALE, describe
from aftercast.outlook.network import KNOTS, LEVELS, MEDIAN, NORMAL, predict, run_network
from aftercast.outlook.request import OutlookError, Request
from aftercast.outlook.result import OutlookColumns

#: The default bank's share in the median at first, and the steps after which that share has halved.
BANK_SHARE, BANK_STEPS = 0.4, 24
#: Outside the range that the series has had, a tail is at most this many times as long as a normal one.
LONGEST_TAIL = 1.5
#: A series further than this many times its range from zero is moved nearer. The network would fear changes
#: in proportion to its level, which such a series has not had.
HIGHEST_LEVEL = 3.0

_LOW, _HIGH = LEVELS.index(0.1), LEVELS.index(0.9)


def prepare_outlook(on_compile: Callable[[str], None] | None = None) -> None:
    """Load the outlook's kernels. `on_compile` hears of each that must be compiled."""
    for kernel in (describe, run_network, path_kernel, schedule_kernel, effects_kernel):
        kernel.load(on_compile)


def compute_outlook(copy: SeriesCopy, request: Request) -> OutlookColumns:
    """Safe on any thread. Raises `OutlookError` if the request does not suit the series."""
    if not copy.count:
        raise OutlookError(f"the series {copy.series!r} has had no value yet")
    steps, context, profile = Steps.of(copy, request), context_of(copy), copy.layout.profile
    assert profile.level is not None
    level, published = profile.level, copy.published
    path = bank_path(copy, int(steps.ticks.max()))[steps.ticks - 1]
    floor, ceiling = copy.limits
    if not context.varies:
        knots = _around_a_constant(path, fitted_to(np.array(NORMAL), *published, level))
    elif [model.kind for model in profile.models] == ["default"]:
        knots = _drawn_to(path, _from_network(context, steps.distances), floor, ceiling)
    else:
        knots = _centred_on(path, _from_network(context, steps.distances))
    knots = with_effects(copy, steps.times, knots)
    knots[0] = fitted_to(knots[0], *published, level)

    def column(at: float) -> Floats:
        values = np.clip(quantile(knots, at), floor, ceiling)
        values[0] = _first_step(values[0], at, published, level)
        return values

    forecast, lower, upper = map(column, (0.5, bound_level(level, -1), bound_level(level, 1)))
    quantiles = {at: column(at) for at in request.quantiles}
    return OutlookColumns(
        copy.series,
        steps.times // 1000,
        forecast,
        lower,
        upper,
        level,
        quantiles,
        steps.ticks,
        profile.timezone,
    )


def _from_network(context: Context, distances: Floats) -> Floats:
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
    offsets, gap = knots - knots[:, MEDIAN, None], np.abs(path - knots[:, MEDIAN])[:, None]
    larger, smaller = (pick(np.abs(offsets), gap * np.abs(NORMAL)) for pick in (np.maximum, np.minimum))
    # √(a² + b²), in a form that cannot overflow.
    combined = larger * np.sqrt(1 + (smaller / np.maximum(larger, 1e-300)) ** 2)
    return np.maximum.accumulate(path[:, None] + np.sign(NORMAL) * combined, axis=1)


def _around_a_constant(path: Floats, first: Floats) -> Floats:
    """With no change to learn a spread from, the published interval's is carried on, and grows slowly."""
    growth = np.sqrt(np.sqrt(np.arange(1.0, len(path) + 1)))
    return np.asarray(path[:, None] + growth[:, None] * (first - first[MEDIAN]).reshape(1, KNOTS))


def _first_step(value: float, at: float, published: tuple[float, ...], level: float) -> float:
    """Step 1's median and bounds are the published ones exactly, and its other quantiles lie in order."""
    forecast, lower, upper = published
    for pinned, number in ((bound_level(level, -1), lower), (bound_level(level, 1), upper), (0.5, forecast)):
        value = number if at == pinned else min(value, number) if at < pinned else max(value, number)
    return value
