"""The CPU time of an outlook, in next-step updates of the same series by the engine alone.

python -m benchmarks.outlook.cost
"""

import time

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from benchmarks.engine import BATCH, batches

STEPS, ROUNDS = (48, 480, 4800), 15


def seconds(action, *arguments):
    start = time.process_time()
    action(*arguments)
    return time.process_time() - start


def measure(season):
    """Medians over the rounds: the seconds for 1,000 updates, and each outlook's as a multiple of that."""
    engine = Driver(EngineSettings(profile=[{"season": season}]))
    past = list(batches(1, max(40 * season, 20_000) + ROUNDS * BATCH, season))
    for batch in past[:-ROUNDS]:  # Until the history is full.
        engine.process(batch)

    def outlook(steps):
        compute_outlook(engine.copy_of("sensor.0"), Request.parse(steps, "0.1,0.5,0.9"))

    outlook(1)
    rounds = np.array(
        [[seconds(engine.process, b), *(seconds(outlook, n) for n in STEPS)] for b in past[-ROUNDS:]]
    )
    return np.median(rounds[:, 0]), np.median(rounds[:, 1:] / rounds[:, :1], axis=0)


def main():
    print(f"{'season':>7} {'µs an update':>13}" + "".join(f"{f'{steps} steps':>12}" for steps in STEPS))
    for season in (1, 7, 12, 24, 288, 1440, 8640):
        update, ratios = measure(season)
        print(f"{season:>7} {1e6 * update / BATCH:>13.2f}" + "".join(f"{BATCH * x:>12,.0f}" for x in ratios))


if __name__ == "__main__":
    main()
