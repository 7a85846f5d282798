"""The engine alone, on one core, with the default bank: no Redis, no parsing, no formatting."""

import time

import numpy as np

from aftercast.engine.batch import Batch
from aftercast.engine.core import Engine, prepare
from aftercast.engine.profile import EngineSettings

BATCH = 1000


def batches(series, steps, season):
    """Seasonal random walks, interleaved as a fleet of sensors would send them."""
    rng = np.random.default_rng(0)
    names = [f"sensor.{number}" for number in range(series)]
    tick = np.arange(steps)[:, None]
    values = (
        1000 + 10 * np.sin(2 * np.pi * tick / season) + rng.normal(0, 0.3, (steps, series)).cumsum(axis=0)
    )
    values = (values + rng.normal(0, 1, values.shape)).ravel()
    times = np.repeat(1.7e15 + tick * (86_400e6 / season), series)
    unknown = np.full(BATCH, np.nan)
    for first in range(0, len(values) - BATCH + 1, BATCH):
        rows = slice(first, first + BATCH)
        yield Batch(
            [names[row % series] for row in range(first, first + BATCH)], values[rows], times[rows], unknown
        )


def rate(series, steps, season=24):
    """Observations per second of CPU time, from each series' first observation on."""
    engine, spent, count = Engine(EngineSettings()), 0.0, 0
    for batch in batches(series, steps, season):
        start = time.process_time()
        engine.process(batch)
        spent, count = spent + time.process_time() - start, count + len(batch)
    return count / spent


def main():
    prepare(EngineSettings())
    print(f"{'series':>8} {'each':>10} {'season':>7} {'observations/s':>15} {'of first row':>13}")
    first = None
    for series, steps, season in (
        (1, 2_000_000, 24),
        (1, 2_000_000, 288),
        (1000, 2000, 24),
        (10_000, 500, 24),
    ):
        measured = rate(series, steps, season)
        first = first or measured
        print(f"{series:>8,} {steps:>10,} {season:>7} {measured:>15,.0f} {measured / first:>13.2f}")


if __name__ == "__main__":
    main()
