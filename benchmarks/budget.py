"""The worker beside an earlier release, with default settings: throughput, memory, recovery and first start.

git worktree add ../release 972600c && python -m benchmarks.budget ../release
"""

import argparse
import os
import re
import subprocess
import sys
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


def young_fleets():
    """A further series' kB, with 100 values at 10 s steps."""
    few, many = np.array([fleet(count, steps=100, seconds=10) for count in (500, 3000)])
    return (many - few)[1:] / 2500 / 1000


def recovery():
    """Each tree's own benchmark writes the state that its worker would have."""
    tree = Path(os.environ["PYTHONPATH"].split(os.pathsep)[0]).parent
    printed = subprocess.check_output([sys.executable, "-m", "benchmarks.recovery"], cwd=tree, text=True)
    return [float(re.search(r"until ready: ([\d.]+) s", printed)[1])]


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
    inherited = [path for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]

    def compare(labels, rounds, measure, *arguments):
        """The two take turns, so that other load on the machine falls on both."""
        found = []
        for tree in trees * rounds:
            with patch.dict(os.environ, PYTHONPATH=os.pathsep.join([str(tree / "worker"), *inherited])):
                found.append(measure(*arguments))
        for label, column in zip(labels, np.transpose(found), strict=True):
            before, now = column[0::2], column[1::2]
            figures = f"{np.median(before):>11,.1f}{np.median(now):>11,.1f}{np.median(now / before):>8.2f}"
            print(f"{label:<44}{figures}", flush=True)

    print(f"{'':<44}{'release':>11}{'now':>11}{'ratio':>8}")
    compare(["first start, s"], 1, first_start)
    compare(["1,000 series, a second"], options.rounds, backlog)
    compare(["recovery of 100,000 series, s"], options.rounds, recovery)
    compare([f"10 s steps, 100 values: {where}, kB" for where in ("worker", "Redis")], 1, young_fleets)
    for season in (24, 288):
        labels = (f"{MANY:,} series, a second", "worker, kB a series", "Redis, kB a series")
        compare([f"season {season}: {label}" for label in labels], options.rounds, fleets, season)


if __name__ == "__main__":
    main()
