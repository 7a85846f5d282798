"""Healthy series of the kinds that raise false alarms, and the faults that can be put into them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aftercast.compiled.arrays import Floats

DAY = 86_400
#: Monday, 16 November 2026. Thanksgiving and Christmas come on days 10 and 39.
START = 1_794_787_200
HOLIDAYS = (10, 39, 46)

Kind = Callable[[np.random.Generator, Floats], Floats]


class Simulated(NamedTuple):
    #: In epoch seconds.
    ts: Floats
    values: Floats


def daily_pattern(days: Floats) -> Floats:
    """From 0.6 before dawn to 1.4 in the afternoon."""
    return 1 - 0.4 * np.cos(2 * np.pi * (days - 0.125))


def maybe_daily(rng: np.random.Generator, days: Floats) -> Floats:
    return daily_pattern(days) if rng.random() < 0.5 else np.ones(len(days))


def office_pattern(days: Floats, off: np.typing.NDArray[np.bool_]) -> Floats:
    hump = np.exp(-(((days % 1 - 0.55) / 0.2) ** 4))
    return 0.5 + hump * np.where(off, 0.25, 1.0)


def noisy(rng: np.random.Generator, level: Floats) -> Floats:
    return np.asarray(100 * level * (1 + 0.04 * rng.standard_normal(len(level))))


def nightly_job(rng: np.random.Generator, days: Floats) -> Floats:
    """It starts at 02:00, runs for 15 to 25 minutes, and differs in size."""
    night = days.astype(int)
    length, size = rng.uniform(15, 25, night[-1] + 1) / 1440, rng.uniform(300, 450, night[-1] + 1)
    since = days % 1 - 2 / 24 + 1e-9
    return np.asarray(
        noisy(rng, daily_pattern(days)) + size[night] * ((since >= 0) & (since < length[night]))
    )


def wandering(rng: np.random.Generator, days: Floats) -> Floats:
    return np.asarray(1000 + np.cumsum(rng.standard_normal(len(days))))


#: Each takes the times in days since START.
HEALTHY: dict[str, Kind] = {
    "flat": lambda rng, days: noisy(rng, np.ones(len(days))),
    "daily": lambda rng, days: noisy(rng, daily_pattern(days)),
    "growing": lambda rng, days: noisy(rng, daily_pattern(days) * (1 + days / 20)),
    "wandering": wandering,
    "heavy tails": lambda rng, days: 100 * maybe_daily(rng, days) + 3 * rng.standard_t(3, len(days)),
    "latencies": lambda rng, days: 50 * maybe_daily(rng, days) * rng.lognormal(0, 0.7, len(days)),
    "counts": lambda rng, days: rng.poisson(60 * daily_pattern(days)).astype(float),
    "sparse counts": lambda rng, days: rng.poisson(rng.choice([0.01, 0.05, 0.3]), len(days)).astype(float),
    "weekends": lambda rng, days: noisy(rng, office_pattern(days, days % 7 >= 5)),
    "weekend steps": lambda rng, days: noisy(rng, daily_pattern(days) * np.where(days % 7 >= 5, 0.6, 1)),
    "holidays": lambda rng, days: noisy(
        rng, office_pattern(days, (days % 7 >= 5) | np.isin(days.astype(int), HOLIDAYS))
    ),
    "nightly job": nightly_job,
}


def healthy(kind: str, step: int, days: float, seed: int) -> Simulated:
    """`step` is in seconds."""
    elapsed = np.arange(0, days * DAY, step, dtype=float)
    return Simulated(START + elapsed, HEALTHY[kind](np.random.default_rng(seed), elapsed / DAY))


def _slow_departure(values: Floats) -> Floats:
    return np.asarray(values * (1 + 0.5 * np.linspace(0, 1, len(values))))


def _more_noise(values: Floats) -> Floats:
    return np.asarray(values * (1 + 0.12 * np.random.default_rng(len(values)).standard_normal(len(values))))


#: How many hours each lasts, and what it does to those values. It changes at least one.
FAULTS: dict[str, tuple[float, Callable[[Floats], Floats]]] = {
    "outage": (1, lambda values: 0 * values),
    "spike": (0, lambda values: 10 * values),
    "halving": (1e6, lambda values: values / 2),
    "slow departure": (12, _slow_departure),
    "more noise": (12, _more_noise),
    "stuck": (12, lambda values: np.full(len(values), values[0])),
}


def with_fault(series: Simulated, fault: str, row: int) -> Simulated:
    hours, change = FAULTS[fault]
    rows = slice(row, max(int(np.searchsorted(series.ts, series.ts[row] + 3600 * hours)), row + 1))
    values = series.values.copy()
    values[rows] = change(values[rows])
    return Simulated(series.ts, values)
