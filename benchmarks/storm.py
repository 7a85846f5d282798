"""An outage in which every series alerts at once: the worker's memory, its longest commit, and a kill -9."""

import argparse
import threading
from collections import Counter
from contextlib import contextmanager

import numpy as np

from benchmarks.rig import resident_bytes, rig
from tests.servers import Run, wait_for

STORM_STEPS = 4
CONFIG = """
worker = {{ lease = 3 }}
streams = {{ max_length = 10_000_000 }}
[[profile]]
tolerance = {{ mae = 5 }}
limit = {{ above = 90, within = "{within}" }}
alerts = ["anomaly", "limit"]
"""


def send(db, series, steps, seconds, level):
    """Each step's entries arrive at one instant."""
    for step in steps:
        values = level + np.random.default_rng(step).uniform(-1, 1, series)
        with db.pipeline() as pipeline:
            for number, value in enumerate(values.tolist()):
                entry = {"series": f"pod.{number}", "value": value, "ts": 1_500_000_000 + seconds * step}
                pipeline.xadd("observations", entry)
            pipeline.execute()


@contextmanager
def peaks(process):
    """Yields a list of the process's resident bytes, which is added to every few milliseconds."""
    sizes, done = [resident_bytes(process)], threading.Event()

    def watch():
        while not done.wait(0.003):
            sizes.append(resident_bytes(process))

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield sizes
    finally:
        done.set()
        watcher.join()


def times(db, key):
    """Of a stream's IDs, in seconds."""
    found, last = [], "0"
    while page := db.xrange(key, f"({last}", count=10_000):
        found += [int(entry_id.partition(b"-")[0]) / 1000 for entry_id, _ in page]
        last = page[-1][0].decode()
    return np.array(found)


def commit_seconds(db):
    """For each forecast, the time since the one before it or since its entry came, whichever is later."""
    sent, published = times(db, "observations"), times(db, "forecasts")
    return published - np.maximum(sent, np.append(0, published[:-1]))


def main(series, calm, seconds, within):
    config, before = CONFIG.format(within=within), series * calm
    with rig() as bench:
        run = Run(bench.directory, bench.url, config)
        try:
            run.ready()
            send(bench.db, series, range(calm), seconds, 50)
            bench.reach(before, run.process)
            earlier = bench.db.xlen("alerts")
            with peaks(run.process) as first:
                send(bench.db, series, [calm], seconds, 500)
                bench.reach(before + series // 2, run.process)
            run.kill()
            killed_at = bench.published()
            send(bench.db, series, range(calm + 1, calm + STORM_STEPS), seconds, 500)
            run = Run(bench.directory, bench.url, config)
            # It is also ready while it stands by for the dead worker's lease, with nothing loaded.
            wait_for(lambda: "Serving" in run.log, 300)
            with peaks(run.process) as second:
                bench.reach(before + series * STORM_STEPS, run.process)
        finally:
            run.kill()
        waits = np.delete(commit_seconds(bench.db), killed_at)
        alerts = [fields for _, fields in bench.db.xrange("alerts")][earlier:]

    print(f"{bench.name}: {series:,} series at steps of {seconds} s, with a limit within {within}")
    print(f"kill -9 came after {killed_at - before:,} of the storm's first values")
    for name, sizes in (("first", first), ("second", second)):
        print(
            f"the {name} worker holds {sizes[0] / 1e6:,.0f} MB, and adds {(max(sizes) - sizes[0]) / 1e6:,.0f}"
        )
    calm_wait, storm_wait = waits[:before].max(), waits[before:].max()
    print(f"longest commit: {calm_wait:.2f} s before the storm, {storm_wait:.2f} s in it")
    each = Counter(
        (a.get(b"kind", b"tolerance").decode(), a[b"state"].decode(), a[b"series"]) for a in alerts
    )
    for (kind, state, count), many in Counter((*key[:2], count) for key, count in each.items()).items():
        print(f"{kind} {state}: {count} each for {many:,} series")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.storm", description=__doc__)
    parser.add_argument("--series", type=int, default=5000)
    parser.add_argument("--calm", type=int, default=56, help="steps before the storm; the detector needs 50")
    parser.add_argument("--seconds", type=int, default=10, help="in a step")
    parser.add_argument("--within", default="1d")
    main(**vars(parser.parse_args()))
