"""The CPU time of one scrape of /metrics at 100,000 series: python -m benchmarks.scrape"""

import statistics
import time
from functools import partial

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.metrics import Collector

SERIES = 100_000


def cpu_seconds(work):
    """The median of five runs."""
    times = []
    for _ in range(5):
        start = time.thread_time()
        work()
        times.append(time.thread_time() - start)
    return statistics.median(times)


def main():
    engine = Driver(Settings())
    names = [f"host{number}.cpu" for number in range(SERIES)]
    unknown, noise = np.full(SERIES, np.nan), np.random.default_rng(1)
    learning = cpu_seconds(lambda: engine.process(Batch(names, noise.normal(size=SERIES), unknown, unknown)))
    print(f"learning one value of each series: {learning * 1000:.0f} ms")
    for max_series in (0, 100, 1000):
        registry = CollectorRegistry()
        registry.register(
            Collector(Status(engines={0: engine}), Settings(metrics={"max_series": max_series}))
        )
        scrape = cpu_seconds(partial(generate_latest, registry))
        print(f"scrape, max_series {max_series}: {scrape * 1000:.0f} ms, {scrape / learning:.2f} of that")


if __name__ == "__main__":
    main()
