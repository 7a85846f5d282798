"""Draining a backlog of 1,000 series: the worker, two relays that model nothing, and a loop over river."""

import argparse
import subprocess
import sys
from importlib.util import find_spec

import numpy as np

from benchmarks.rig import rig

SERIES = 1000
BACKLOG = {"worker": 300_000, "ceiling": 300_000, "plain": 150_000, "river": 60_000}


def drain(bench, name):
    count = BACKLOG[name]
    bench.db.flushall()
    bench.fill(SERIES, count)
    # river has nothing to forecast with in the first season.
    first = 25_000 if name == "river" else 5000
    if name == "worker":
        with bench.worker() as run:
            return bench.pace(first, count, run.process)
    with subprocess.Popen([sys.executable, "-m", "benchmarks.relays", name, bench.url]) as relay:
        try:
            return bench.pace(first, count, relay)
        finally:
            relay.kill()


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.throughput", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    names = [name for name in BACKLOG if name != "river" or find_spec("river")]
    with rig() as bench:
        rounds = np.array([[drain(bench, name) for name in names] for _ in range(parser.parse_args().rounds)])
    print(f"{bench.name}; medians of {len(rounds)} rounds")
    print(f"{'':8} {'per second':>11} {'own µs':>7} {'server µs':>10} {'worker to it':>13}")
    for column, name in enumerate(names):
        rate, own, server = np.median(rounds[:, column], axis=0)
        ratios = rounds[:, 0, 0] / rounds[:, column, 0]
        spread = f"({ratios.min():.2f} to {ratios.max():.2f})"
        print(f"{name:8} {rate:>11,.0f} {own:>7.1f} {server:>10.1f} {np.median(ratios):>13.2f} {spread}")


if __name__ == "__main__":
    main()
