"""The worker beside an earlier release, with default settings: throughput, memory a series, and first start.

git worktree add ../release f0ae505 && python -m benchmarks.budget ../release
"""

import argparse
import os
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.rig import rig
from benchmarks.scale import fleet
from benchmarks.startup import until_ready
from benchmarks.throughput import drain

FEW, MANY = 5000, 20_000


def first_start():
    with tempfile.TemporaryDirectory() as home:
        return [until_ready(home)]


def backlog():
    with rig() as bench:
        return [drain(bench, "worker")[0]]


def fleets(season):
    """The larger fleet's throughput, then a further series' kB in the worker and in Redis."""
    few, many = np.array([fleet(FEW, season), fleet(MANY, season)])
    return [many[0], *(many - few)[1:] / (MANY - FEW) / 1000]


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.budget", description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    trees = (options.release.resolve(), Path(__file__).resolve().parents[1])

    def compare(labels, rounds, measure, *arguments):
        """The two take turns, so that other load on the machine falls on both."""
        found = []
        for tree in trees * rounds:
            with patch.dict(os.environ, PYTHONPATH=str(tree / "worker")):
                found.append(measure(*arguments))
        for label, column in zip(labels, np.transpose(found), strict=True):
            before, now = column[0::2], column[1::2]
            figures = f"{np.median(before):>11,.1f}{np.median(now):>11,.1f}{np.median(now / before):>8.2f}"
            print(f"{label:<44}{figures}", flush=True)

    print(f"{'':<44}{'release':>11}{'now':>11}{'ratio':>8}")
    compare(["first start, s"], 1, first_start)
    compare(["1,000 series, a second"], options.rounds, backlog)
    for season in (24, 288):
        labels = (f"{MANY:,} series, a second", "worker, kB a series", "Redis, kB a series")
        compare([f"season {season}: {label}" for label in labels], options.rounds, fleets, season)


if __name__ == "__main__":
    main()
