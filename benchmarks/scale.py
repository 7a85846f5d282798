"""Throughput and memory as the series grow in number, memory as they age, and a million young ones."""

import argparse
import time

import psutil

from benchmarks.rig import resident_bytes, rig

TRIM = "[streams]\ntrim_input = true\n"
#: Enough steps for a series' step to be known, and then for every series to have had a snapshot.
EARLY, STEPS = 8, 60


def fleet(series, season="auto", steps=STEPS, seconds=3600):
    """Observations a second, and bytes in the worker and in Redis.

    With a `season`, a gap of two seasons follows the first steps, so that the series have their whole size.
    """
    with rig() as bench:
        early, gap = series * EARLY, 0 if season == "auto" else series * 2 * season
        bench.fill(series, early, seconds=seconds)
        bench.fill(series, series * steps - early, early + gap, seconds)
        with bench.worker(
            TRIM if season in ("auto", 24) else f"{TRIM}[[profile]]\nseason = {season}\n"
        ) as run:
            rate, _, _ = bench.pace(series, series * steps, run.process)
            return rate, resident_bytes(run.process), bench.db.info("memory")["used_memory"]


def by_number():
    print(f"{'season':>6} {'series':>8} {'per second':>11} {'worker MB':>10} {'Redis MB':>9}")
    for season, counts in ((24, (10_000, 30_000, 100_000)), (288, (10_000, 100_000))):
        found = []
        for series in counts:
            found.append(fleet(series, season))
            rate, worker, server = found[-1]
            print(
                f"{season:>6} {series:>8,} {rate:>11,.0f} {worker / 1e6:>10,.0f} {server / 1e6:>9,.0f}",
                flush=True,
            )
        worker, server = ((found[-1][i] - found[0][i]) / (counts[-1] - counts[0]) for i in (1, 2))
        print(f"  throughput kept: {found[-1][0] / found[0][0]:.0%}")
        print(f"  each further series: {worker:,.0f} bytes in the worker, {server:,.0f} in Redis")


def by_age(series=1000, total=10_000_000, part=500_000):
    print(f"{'observations':>12} {'worker MB':>10} {'Redis MB':>9}")
    with rig() as bench, bench.worker(TRIM) as run:
        for done in range(part, total + 1, part):
            bench.fill(series, part, done - part)
            bench.reach(done, run.process)
            if done % 1_000_000 == 0:
                worker, server = resident_bytes(run.process), bench.db.info("memory")["used_memory"]
                print(f"{done:>12,} {worker / 1e6:>10.1f} {server / 1e6:>9.1f}", flush=True)


def young(series=1_000_000, steps=12, part=250_000):
    """Series at 10 s steps, on one worker. It stops short if the machine's memory runs low."""
    print(f"{'values each':>11} {'series':>9} {'seconds':>11} {'worker MB':>10} {'Redis MB':>9}")
    with rig() as bench, bench.worker(TRIM) as run:
        started = time.perf_counter()
        for first in range(0, series * steps, part):
            if psutil.virtual_memory().available < 1e9:
                raise SystemExit(
                    f"out of memory at {min(first, series):,} series of {first // series} values"
                )
            bench.fill(series, part, first, seconds=10)
            bench.reach(done := first + part, run.process)
            if done % series == 0:
                worker, server = resident_bytes(run.process), bench.db.info("memory")["used_memory"]
                figures = (
                    f"{time.perf_counter() - started:>11.1f} {worker / 1e6:>10,.0f} {server / 1e6:>9,.0f}"
                )
                print(f"{done // series:>11} {bench.db.hlen('latest'):>9,} {figures}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    parser.add_argument("by", choices=("number", "age", "young"))
    {"number": by_number, "age": by_age, "young": young}[parser.parse_args().by]()
