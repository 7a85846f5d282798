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


def drifting_job(rng: np.random.Generator, days: Floats) -> Floats:
    """It starts up to 20 minutes before or after its time of night, and runs for 15 or 30 minutes."""
    night, step = days.astype(int), days[1] - days[0]
    starts = rng.uniform(1, 4) / 24 + rng.uniform(-20, 20, night[-1] + 1) / 1440
    since, length = days % 1 - starts[night], max(rng.choice([15, 30]) / 1440, step)
    return np.asarray(noisy(rng, maybe_daily(rng, days)) + 300 * ((since >= 0) & (since < length)))


def frequent_job(rng: np.random.Generator, days: Floats) -> Floats:
    """It runs for one to three steps in every 10 to 60."""
    running = np.arange(len(days)) % rng.integers(10, 61) < rng.integers(1, 4)
    return np.asarray(noisy(rng, np.ones(len(days))) + 300 * running)


def last_digit(rng: np.random.Generator, days: Floats) -> Floats:
    """A reading that is now and then one unit off, for up to 40 steps."""
    unit, off = rng.choice([0.01, 0.1, 1]), np.zeros(len(days))
    for start in rng.integers(len(days), size=int(days[-1])):
        off[start : start + rng.integers(1, 41)] = rng.choice([-1, 1])
    return np.asarray(np.round(unit * (rng.integers(12, 1000) + off), 2))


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
    "drifting job": drifting_job,
    "frequent job": frequent_job,
    "last digit": last_digit,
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


def with_two_faults(series: Simulated, seed: int) -> tuple[Simulated, list[slice]]:
    """Two like faults of up to 36 steps or six hours, the first on the 10th to 12th day; and their rows.

    The second comes a little later, at the same time on the next day, or at any time within two days.
    """
    rng, day = np.random.default_rng(seed), round(DAY / (series.ts[1] - series.ts[0]))
    first, length = int(rng.uniform(9, 12) * day), int(rng.integers(1, min(36, day // 4) + 1))
    wait = rng.choice([length + rng.integers(8, 50), day, length + rng.integers(8, 2 * day)])
    faults, values = [slice(row, row + length) for row in (first, first + wait)], series.values.copy()
    values[np.r_[tuple(faults)]] *= rng.choice([0, 0.3, 0.4, 2.5])
    return Simulated(series.ts, values), faults
