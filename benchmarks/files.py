"""A backtest of 2 million plain rows, beside an earlier release: time, CPU time and peak memory.

git worktree add ../release 972600c && python -m benchmarks.files ../release
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROWS = 2_000_000
#: How many series a file has, and their step.
SHAPES = ((100, "h"), (1, "m"))


def write(path, series, unit, rows):
    """In time order, with ISO times and three decimals.

    No column is held whole, since a child process starts with its parent's peak memory as its own.
    """
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("series,ts,value\n")
        for step in range(rows // series):
            ts = str(np.datetime64("2020-01-01T00:00:00") + np.timedelta64(step, unit))
            level = 100 + 20 * math.sin(step * math.pi / (12 if unit == "h" else 720))
            file.writelines(f"s{n},{ts},{level + 3 * rng.standard_normal():.3f}\n" for n in range(series))


def backtest(tree, path):
    """Seconds, CPU seconds and peak MB."""
    command = [sys.executable, "-m", "aftercast", "backtest", path]
    variables = os.environ | {"PYTHONPATH": str(tree / "worker")}
    started = time.perf_counter()
    process = subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    assert status == 0
    return time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.files", description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    trees = (options.release.resolve(), Path(__file__).resolve().parents[1])
    with tempfile.TemporaryDirectory() as folder:
        small, path = Path(folder, "small.csv"), Path(folder, "rows.csv")
        for series, unit in SHAPES:
            write(small, series, unit, ROWS // 4)
            write(path, series, unit, ROWS)
            for tree in trees * 2:  # The first time, the kernels may be compiled.
                quarter = backtest(tree, small)
            found = np.array([[backtest(tree, path) for tree in trees] for _ in range(options.rounds)])
            seconds, cpu, memory = np.median(found[:, 1], axis=0)
            ratios = found[:, 1] / found[:, 0]
            ratio, cpu_ratio, _ = np.median(ratios, axis=0)
            print(
                f"{series} series: {seconds:.1f} s, ratio {ratio:.2f} "
                f"({ratios[:, 0].min():.2f} to {ratios[:, 0].max():.2f}); "
                f"CPU {cpu:.1f} s, ratio {cpu_ratio:.2f}; "
                f"{memory:.0f} MB, and {quarter[2]:.0f} MB for a quarter of the rows",
                flush=True,
            )


if __name__ == "__main__":
    main()
