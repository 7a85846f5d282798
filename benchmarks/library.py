"""The Python library beside an earlier release, with default settings: CPU microseconds for each value.

git worktree add ../release f0ae505 && python -m benchmarks.library ../release
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

#: The calls of `update` in one round.
CALLS = 2000
#: The ways to give `ts`, each from a pandas Timestamp.
SPELLINGS = {
    "no ts": lambda _: None,
    "number": pd.Timestamp.timestamp,
    "datetime": pd.Timestamp.to_pydatetime,
    "Timestamp": lambda moment: moment,
    "text": pd.Timestamp.isoformat,
}


def table(series, steps, step="1h", first=0):
    """Noisy cycles of 24 steps, in time order."""
    ticks = np.arange(first, first + steps).repeat(series)
    noise = np.random.default_rng(first).normal(size=len(ticks))
    return pd.DataFrame(
        {
            "series": [f"s{number}" for number in range(series)] * steps,
            "ts": pd.Timestamp("2001-01-01") + pd.Timedelta(step) * pd.Index(ticks),
            "value": 100 + 10 * np.sin(ticks * np.pi / 12) + noise,
        }
    )


def forecaster(**keys):
    from aftercast import Forecaster  # Only once the process has chosen its tree.

    return Forecaster(**keys)


@cache
def mature(series, step, age, spelling):
    rows = table(series, age, step)
    (learned := forecaster()).update_frame(rows.drop(columns="ts") if spelling == "no ts" else rows)
    return learned


def update(series, step, age, spelling, turn):
    learned, steps = mature(series, step, age, spelling), CALLS // series
    rows = table(series, steps, step, age + turn * steps)
    calls = list(zip(rows.series, rows.value, map(SPELLINGS[spelling], rows.ts), strict=True))
    started = time.process_time()
    for call in calls:
        learned.update(*call)
    return (time.process_time() - started) / len(calls)


def update_frame(series, steps, timed, keys, _):
    new, rows = forecaster(**keys), table(series, steps).drop(columns=[] if timed else "ts")
    started = time.process_time()
    new.update_frame(rows)
    return (time.process_time() - started) / len(rows)


def cases():
    for spelling in SPELLINGS:
        yield f"update: hourly, {spelling}", partial(update, 1, "1h", 2000, spelling)
    yield "update: hourly, 200 series", partial(update, 200, "1h", 500, "datetime")
    yield "update: 10 s", partial(update, 1, "10s", 30_000, "datetime")
    yield "update: 10 s, 10 series", partial(update, 10, "10s", 20_000, "datetime")
    for label, timed, keys in (("", True, {}), (", no ts", False, {}), (", grace", True, {"grace": "3h"})):
        for series, steps in ((1, 50_000), (100, 1000), (2500, 20)):
            measure = partial(update_frame, series, steps, timed, keys)
            yield f"update_frame{label}: {series:,} × {steps:,}", measure


def use(tree):
    sys.path.insert(0, str(tree / "worker"))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.library", description=__doc__.splitlines()[0])
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", default="", help="the cases whose label holds this text")
    options = parser.parse_args()
    trees = (options.release.resolve(), Path(__file__).resolve().parents[1])
    processes = [ProcessPoolExecutor(1, get_context("spawn"), use, (tree,)) for tree in trees]

    print(f"{'':<44}{'release':>11}{'now':>11}{'ratio':>8}")
    for label, measure in cases():
        if options.only in label:
            # The two take turns, so that other load falls on both. The first turn loads the kernels.
            turns = range(1 + options.rounds)
            found = [[process.submit(measure, turn).result() for process in processes] for turn in turns]
            before, now = 1e6 * np.transpose(found[1:])
            figures = f"{np.median(before):>11,.1f}{np.median(now):>11,.1f}{np.median(now / before):>8.2f}"
            print(f"{label:<44}{figures}", flush=True)


if __name__ == "__main__":
    main()
