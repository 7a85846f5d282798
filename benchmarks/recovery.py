"""Seconds from a restart until a partition with many series is served again."""

import argparse
import time
from contextlib import contextmanager

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.settings import Settings
from aftercast.stream.connection.keys import Keys
from aftercast.stream.storage.records import FORMAT, pack_batch, pack_snapshot
from aftercast.stream.storage.snapshot_schedule import PER_SERIES
from benchmarks.rig import cpu_seconds, rig
from tests.servers import Run

SEASON, WARM_UP, BATCH = 24, 96, 1000
CONFIG = f"[[profile]]\nseason = {SEASON}\n"


def observations(names, step, rng):
    ts = np.full(len(names), 1e6 * (1_500_000_000 + 3600 * step))
    value = 1000 + 10 * np.sin(step * np.pi / 12) + 3 * rng.random(len(names))
    return Batch(names, value, ts, ts / 1000)


def build(db, count):
    """Write the keys as they stand in steady traffic, and return how many rows a recovery must replay.

    The journal holds a whole cycle of snapshots, whose ages are spread evenly over it. To save time,
    snapshots of the same age are copies of one series'.
    """
    settings, rng = Settings(profile=[{"season": SEASON}]), np.random.default_rng(0)
    keys, engine = Keys.of(settings.streams, 0), Driver(settings)
    names = [f"sensor.{i}" for i in range(count)]
    for step in range(WARM_UP):
        engine.process(observations(["model"], step, rng))
    sequence = replayed = 0
    for age in range(PER_SERIES):
        pipe = db.pipeline(transaction=False)
        for first in range(0, count, BATCH):
            sequence += 1
            batch = observations(names[first : first + BATCH], WARM_UP + age, rng)
            pipe.xadd(keys.journal, {"batch": pack_batch(batch)}, id=f"{sequence}-0")
        engine.process(observations(["model"], WARM_UP + age, rng))
        snapshot = engine.snapshot("model")
        for name in names[age::PER_SERIES]:
            pipe.hset(keys.snapshots, name, pack_snapshot(name.encode(), sequence, snapshot))
            replayed += PER_SERIES - 1 - age
        pipe.execute()
    db.hset(keys.state, mapping={"format": FORMAT, "partitions": 1, "sequence": sequence, "oldest": 1})
    return replayed


@contextmanager
def ready_worker(bench):
    """As `Rig.worker`, but asking seldom: each answer takes time from the recovery."""
    run = Run(bench.directory, bench.url, CONFIG)
    try:
        while run.get("/readyz")[0] != 200:
            if run.process.poll() is not None:
                raise SystemExit(run.log)
            time.sleep(0.2)
        yield run
    finally:
        run.stop()


def main(count):
    with rig() as bench:
        started = time.perf_counter()
        with ready_worker(bench):
            empty = time.perf_counter() - started
        bench.db.flushall()
        replayed = build(bench.db, count)
        stored = bench.db.info("memory")["used_memory"]
        started, server = time.perf_counter(), cpu_seconds(bench.server.process)
        with ready_worker(bench) as run:
            seconds = time.perf_counter() - started
            own, server = cpu_seconds(run.process), cpu_seconds(bench.server.process) - server
            bench.fill(count, count, count * (WARM_UP + PER_SERIES))
            bench.reach(count, run.process)
        counts = {fields[b"n"] for _, fields in bench.db.xrevrange("forecasts", count=10_000)}
        if counts != {b"%d" % (WARM_UP + PER_SERIES + 1)}:
            raise SystemExit(f"series did not go on from where they were: n is {counts}")
        print(f"{bench.name}: {count:,} series, {replayed:,} rows to replay, {stored / 1e6:,.0f} MB")
        print(f"from starting the process until ready: {seconds:.1f} s; with no state: {empty:.1f} s")
        print(f"CPU time: {own:.1f} s in the worker, {server:.1f} s in the server")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recovery", description=__doc__)
    parser.add_argument("--series", type=int, default=100_000)
    main(parser.parse_args().series)
