"""The engine alone, on one core, with the default bank: no Redis, no parsing, no formatting."""

import time

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.engine.core import prepare
from aftercast.engine.settings import EngineSettings
from aftercast.entries.batch import Batch

BATCH, ROUNDS = 1000, 5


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
    engine, spent, count = Driver(EngineSettings()), 0.0, 0
    for batch in batches(series, steps, season):
        start = time.process_time()
        engine.process(batch)
        spent, count = spent + time.process_time() - start, count + len(batch)
    return count / spent


def main():
    prepare(EngineSettings())
    fleets = ((1, 500_000, 24), (1, 500_000, 288), (1000, 1000, 24), (10_000, 200, 24))
    # Other load on the host only ever slows a round, so the best shows the engine and the median the machine.
    rounds = np.array([[rate(*fleet) for fleet in fleets] for _ in range(ROUNDS)])
    print(
        f"{'series':>8} {'each':>8} {'season':>7} {'best per second':>16} {'median':>9} {'of first row':>13}"
    )
    for (series, steps, season), rates in zip(fleets, rounds.T, strict=True):
        figures = f"{rates.max():>16,.0f} {np.median(rates):>9,.0f} {np.median(rates / rounds[:, 0]):>13.2f}"
        print(f"{series:>8,} {steps:>8,} {season:>7} {figures}")


if __name__ == "__main__":
    main()
