"""A worker's throughput while its /api/outlook is flooded, over that without: python -m benchmarks.flood"""

import argparse
import math
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from threading import Event

from aftercast.settings import Settings
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection.keys import Keys, partition_of
from benchmarks.rig import rig
from tests.servers import wait_for

#: The series in each of two partitions, and the observations that each partition starts with.
SERIES, WARM = 1000, 50_000
CONFIG = "[streams]\npartitions = 2\n"
QUANTILES = ",".join(f"0.{k:02}" for k in range(1, 100))
FLOODS = {
    "48 steps": "series={ours}&ahead=48",
    "The largest request": "series={ours}&ahead=10080&quantiles=" + QUANTILES,
    "Past the limit": "series={ours}&ahead=10081",
    "Another worker's series": "series={theirs}&ahead=48",
}


def names(partition):
    return [name for k in range(3 * SERIES) if partition_of(name := f"sensor.{k}", 2) == partition][:SERIES]


def observations(series):
    """Hourly values without end, the series taking turns."""
    for step in range(10**9):
        for k, name in enumerate(series):
            value = 1000 + 10 * math.sin(step * math.pi / 12) + (step * 7919 + k) % 13 / 4
            yield {"series": name, "ts": str(1_500_000_000 + 3600 * step), "value": f"{value:.3f}"}


def ask(run, path, stop, rest=0.0):
    """Ask again and again, heeding no Retry-After. Returns each answer's status and seconds."""
    answers = []
    while not stop.wait(rest):
        started = time.perf_counter()
        answers.append((run.get(path)[0], time.perf_counter() - started))
    return answers


def measure(bench, run, path, clients, window):
    """Two stretches of a backlog, of which the second is flooded."""

    def pace():
        first = bench.published() + window // 5
        return bench.pace(first, first + window, run.process)[0]

    calm, stop = pace(), Event()
    with ThreadPoolExecutor(clients + 1) as pool:
        flood = [pool.submit(ask, run, path, stop) for _ in range(clients)]
        checks = pool.submit(ask, run, "/healthz", stop, 0.1)
        try:
            flooded = pace()
        finally:
            stop.set()
    statuses = Counter(status for client in flood for status, _ in client.result())
    health, seconds = zip(*checks.result(), strict=True)
    return (
        f"throughput {flooded / calm:.2f} of {calm:,.0f} a second; answers {dict(statuses)}; "
        f"{health.count(200)} of {len(health)} health checks passed, the slowest in {max(seconds):.2f} s"
    )


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.flood", description=__doc__)
    parser.add_argument("--clients", type=int, default=32, choices=range(1, 129), metavar="1..128")
    parser.add_argument("--window", type=int, default=300_000, help="observations in one measurement")
    options = parser.parse_args()
    ours, theirs = names(0), names(1)
    with rig() as bench:
        settings = Settings(redis=bench.url, streams={"partitions": 2})
        backlog, bench.output = observations(ours), Keys.of(settings.streams, 0).output
        with StreamClient(settings) as streams:
            streams.publish([*islice(observations(theirs), WARM), *islice(backlog, WARM)])
            with bench.worker(CONFIG) as run:
                wait_for(lambda: f'"accepted":{2 * WARM}' in run.get("/api/status")[1], 120)
                wait_for(lambda: run.get(f"/api/outlook?series={ours[0]}")[0] == 200, 120)
            # To the worker, the second partition is now another's.
            bench.db.set(Keys.of(settings.streams, 1).lease, "another", ex=3600)
            for name, query in FLOODS.items():
                added = bench.db.xlen(Keys.of(settings.streams, 0).input)
                streams.publish(islice(backlog, 3 * options.window + WARM - (added - bench.published())))
                path = "/api/outlook?" + query.format(ours=ours[0], theirs=theirs[0])
                with bench.worker(CONFIG) as run:
                    print(f"{name}: {measure(bench, run, path, options.clients, options.window)}", flush=True)


if __name__ == "__main__":
    main()
