"""Holt-Winters whose parameters minimise the squared one-step errors, from back-forecast starting values.

For each candidate the recursion runs backward in time, from a classical decomposition of the values, to
the step before the first. It then turns round, and the errors on the way forward score the candidate.
The first season's errors are left out: the starting values have just seen those very values, which would
favour the parameters that copy them.
"""

from functools import partial
from math import isnan

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.compiled.kernel import helper, kernel
from aftercast.compiled.pointers import Cells, at
from aftercast.compiled.spec import HORIZON, KEPT, SIZE, fill
from aftercast.models.base import Fit, Node
from aftercast.models.positive import rest
from aftercast.models.search import minimise
from aftercast.models.smoothing.holt_winters_recursion import (
    FIRST_TICK,
    INDICES,
    LEVEL,
    MULTIPLY,
    PARAMETERS,
    PERIOD,
    PHI,
    READY,
    REST,
    TREND,
    project,
    smooth,
)

#: The fitted cells are the recursion's parameters and its starting state. The running state follows.
START = PARAMETERS

#: Where α, β, γ and φ are sought.
RANGES = ((0.01, 1.0), (0.01, 0.5), (0.01, 1.0), (0.8, 1.0))
#: Seasons that the first guess at the indices averages.
SEASONS = 8

Given = tuple[float | None, float | None, float | None, float | None]


@helper
def copy(source: Cells, target: Cells, params: Cells) -> None:
    for i in range(INDICES + int(params[PERIOD])):
        target[i] = source[i]


@helper
def has_period(state: Cells, spec: Cells) -> bool:
    """False before the first fit, and for a stored period that the cells have no room for."""
    return 1.0 <= state[PERIOD] <= spec[SIZE] - spec[KEPT] - INDICES


@kernel
def update(state: Cells, spec: Cells, tick: int, y: float) -> None:
    if not has_period(state, spec):
        return
    running = at(state, spec[KEPT])
    if state[MULTIPLY]:
        y = rest(at(running, REST), spec, y)
    if not running[READY]:
        if not state[START + READY] or isnan(y):
            return
        copy(at(state, START), running, state)
        if tick != running[FIRST_TICK]:  # The fitted level and trend are for the fit's first tick only.
            index = running[INDICES + tick % int(state[PERIOD])]
            running[LEVEL], running[TREND] = y / index if state[MULTIPLY] else y - index, 0.0
    smooth(running, state, tick, y)


@kernel
def forecast(state: Cells, spec: Cells, tick: int, mean: Cells, variance: Cells) -> None:
    if has_period(state, spec):
        project(at(state, spec[KEPT]), state, tick, int(spec[HORIZON]), mean)


@helper
def back_forecast(params: Cells, values: Cells, count: int, guess: Cells, state: Cells) -> None:
    """Turn a `guess` at the state after the last value, facing backward, into the state before the first."""
    copy(guess, state, params)
    for t in range(count - 1, -1, -1):
        smooth(state, params, t, values[t])
    state[LEVEL] += params[PHI] * state[TREND]
    state[TREND] = -state[TREND]


@kernel
def squared_errors(
    candidates: Cells, number: int, values: Cells, count: int, guess: Cells, start: Cells, totals: Cells
) -> None:
    """Write each candidate's sum of squared one-step errors to `totals`.

    The last candidate's starting state is left in `start`, which is followed by working cells.
    """
    cells = INDICES + int(candidates[PERIOD])
    state, mean = at(start, cells), at(start, 2 * cells)
    fill(totals, number, 0.0)
    for k in range(number):
        params = at(candidates, k * PARAMETERS)
        back_forecast(params, values, count, guess, start)
        copy(start, state, params)
        for t in range(count):
            if t >= params[PERIOD] and not isnan(values[t]):
                project(state, params, t - 1, 1, mean)
                totals[k] += (values[t] - mean[0]) ** 2
            smooth(state, params, t, values[t])


def first_guess(values: Floats, period: int, multiply: bool, trending: bool) -> Floats:
    """The state at which the backward run starts, from the last few seasons."""
    present = np.flatnonzero(~np.isnan(values))
    times = np.arange(max(0, len(values) - max(SEASONS * period, 10)), len(values))
    recent = np.interp(times, present, values[present])
    indices = np.zeros(period)
    if period > 1:
        weights = np.convolve(np.ones(period) / period, [1.0] if period % 2 else [0.5, 0.5])
        trend, inner = np.convolve(recent, weights, "valid"), slice(period // 2, -(period // 2))
        phases = times[inner] % period
        detrended = recent[inner] / trend if multiply else recent[inner] - trend
        indices = np.bincount(phases, detrended) / np.bincount(phases)
        indices = indices / indices.mean() if multiply else indices - indices.mean()
        recent = recent / indices[times % period] if multiply else recent - indices[times % period]
    slope = (recent[-1] - recent[0]) / (len(recent) - 1) if trending else 0.0
    guess = np.concatenate([np.zeros(INDICES), indices])
    guess[[READY, LEVEL, TREND]] = 1.0, recent[-1] + slope, -slope
    return guess


def fit(given: Given, form: str, season: int, values: Floats, first_tick: int) -> Fit:
    if form == "multiplicative":
        values = np.where(values > 0, values, np.nan)
    present = np.flatnonzero(~np.isnan(values))
    if len(present) < 3:
        raise ValueError("Holt-Winters needs three values")
    values, first_tick = values[present[0] : present[-1] + 1], first_tick + present[0]
    period = season if len(present) >= 2 * season else 1
    multiply = period > 1 and form != "additive" and bool(np.nanmin(values) > 0)
    scale = np.nanmax(np.abs(values)) or 1.0
    values = values / scale
    alpha, beta, gamma, phi = given
    given = alpha, beta, gamma if period > 1 else 0.0, 1.0 if beta == 0 else phi
    guess = first_guess(values, period, multiply, trending=beta != 0)
    start = np.zeros(2 * len(guess) + 1)

    def loss(candidates: Floats) -> Floats:
        totals = np.empty(len(candidates))
        squared_errors.call(candidates, len(totals), values, len(values), guess, start, totals)
        return totals

    bounds = [span if x is None else (x, x) for x, span in zip(given, RANGES, strict=True)]
    params = minimise(loss, [*bounds, (period, period), (multiply, multiply), (0, 0)], points=6)
    loss(params[np.newaxis])
    indices = np.roll(start[INDICES : len(guess)], first_tick) * (1.0 if multiply else scale)
    head = np.zeros(INDICES)
    head[[READY, FIRST_TICK, LEVEL, TREND]] = 1.0, first_tick, scale * start[LEVEL], scale * start[TREND]
    return Fit(np.concatenate([params, head, indices, np.zeros(season - period)]))


def fitted(name: str, given: Given, form: str, season: int) -> Node:
    """`given` holds α, β, γ and φ, with None for each that is to be chosen."""
    kept = START + INDICES + season
    choose = partial(fit, given, form, season)
    return Node(name, update, forecast, kept + INDICES + season, period=season, fitted=kept, fit=choose)
