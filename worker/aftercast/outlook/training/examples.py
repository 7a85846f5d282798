"""Training examples: the features of a simulated series' past, and the value that came."""

import numpy as np
from numpy.typing import NDArray

from aftercast.compiled.arrays import Floats
from aftercast.engine.parts.record import history_size
from aftercast.engine.sections.kept_outlook import MAX_STEPS
from aftercast.outlook.context import Context, spans_show_season
from aftercast.outlook.features.rows import CENTRE, FLOOR, FURTHEST_SHARE, INPUTS, LIMIT, SCALE
from aftercast.outlook.training.simulator import Calendar, simulate

#: Distances from each origin.
DISTANCES = 5
#: The shares of origins at which the series is very young, and at which the question reaches very far.
YOUNG, FAR = 0.06, 0.05
#: The share at which the last value covers only a part of its step: from daily steps up, and for others.
PARTIAL, PARTIAL_FAST = 0.02, 0.004
#: An example's cells, in its row's own units: the value that came, the floor, and then the network's inputs.
TARGET, LOWEST, FEATURES = range(3)


def examples(seed: tuple[int, int], count: int) -> NDArray[np.float16]:
    rng, rows, made = np.random.default_rng(seed), [], 0
    while made < count:
        with np.errstate(all="ignore"):
            values, calendar = simulate(rng)
        for _ in range(3 if len(values) < 100 else 5 if len(values) < 600 else 12):
            rows.append(_from_one_origin(rng, values, calendar))
            made += len(rows[-1])
    return np.concatenate([row for row in rows if len(row)])[:count]


def as_kept(values: Floats, season: int) -> tuple[Floats, int]:
    """The `values` and `exact` of the record of a series that has had these values."""
    exact, span, spans = history_size(season)
    first, oldest = max(len(values) - exact, 0), max(len(values) // span - spans, 0) * span
    if oldest >= first:
        return values[first:], len(values) - first
    blocks = values[oldest : -(-first // span) * span].reshape(-1, span)
    with np.errstate(invalid="ignore"):
        means = np.nansum(blocks, axis=1) / (blocks == blocks).sum(axis=1)
    return np.concatenate([np.repeat(means, span)[: first - oldest], values[first:]]), exact


def _from_one_origin(rng: np.random.Generator, values: Floats, calendar: Calendar) -> NDArray[np.float16]:
    n, horizon = len(values), calendar.horizon
    if rng.random() < YOUNG:
        known = int(2 * (n / 4) ** rng.random())
    elif rng.random() < FAR:
        known, horizon = int(n * rng.uniform(0.2, 0.7)), n
    else:
        known = int((n - horizon) * rng.uniform(0.5, 1) + horizon / 2 * rng.random())
    if rng.random() < 0.05:
        horizon *= 8
    elif horizon > 100 and rng.random() < 0.4:  # Of fast series, people often ask for two days.
        horizon = 2 * calendar.season
    furthest = min(horizon, n - known, MAX_STEPS, FURTHEST_SHARE * known)
    # Most are near, as most questions are, but a question's far steps are many.
    shares = rng.random(DISTANCES)
    distances = np.ceil(
        np.where(rng.random(DISTANCES) < 0.4, shares * furthest, 0.6 * (furthest / 0.6) ** shares)
    )
    past, future = values[:known], values[known - 1 + distances.astype(int).clip(1)]
    if np.isnan(past[-1]):
        return np.empty(0, np.float16)
    if rng.random() < (PARTIAL if calendar.season in (4, 7, 12, 52) else PARTIAL_FAST):
        past = np.append(past[:-1], past[-1] * rng.uniform(0.03, 0.7))
    (kept, exact), seasons = as_kept(past, calendar.season), (calendar.season, calendar.long_season)
    span = history_size(calendar.season).span
    context = Context.of(kept, exact, *seasons, spans_show_season(calendar.season, span))
    if not context.varies:
        return np.empty(0, np.float16)
    rows = context.rows(distances.clip(1))
    targets = np.clip((future - rows[:, CENTRE]) / rows[:, SCALE], -LIMIT, LIMIT)
    rows = np.column_stack([targets, rows[:, FLOOR], rows[:, INPUTS:]])
    return rows[np.isfinite(rows).all(axis=1)].astype(np.float16)
