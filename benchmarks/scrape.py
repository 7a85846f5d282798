"""The CPU time of one scrape of /metrics at 100,000 series: python -m benchmarks.scrape"""

import statistics
import time
from functools import partial

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.entries.batch import Batch
from aftercast.settings import Settings
from aftercast.stream.worker.status import Status
from aftercast.web.server import serve

SERIES, SILENT = 100_000, 1500


def cpu_seconds(work):
    """The median of five runs."""
    times = []
    for _ in range(5):
        start = time.thread_time()
        work()
        times.append(time.thread_time() - start)
    return statistics.median(times)


def scrape_seconds(engine, **metrics):
    with serve(Status(engines={0: engine}), Settings(http="127.0.0.1:0", metrics=metrics)) as server:
        return cpu_seconds(partial(server.routes["/metrics"], {}))


def main():
    engine, noise = Driver(Settings()), np.random.default_rng(1)
    names = [f'cpu{{namespace="shop",pod="web-{number}"}}' for number in range(SERIES)]
    unknown, minutes = np.full(SERIES, np.nan), iter(range(-4, 1))

    def learn(names, ts):
        count = len(names)
        engine.process(Batch(names, noise.normal(size=count), np.full(count, 1e6 * ts), unknown[:count]))

    now = time.time() // 60 * 60
    learning = cpu_seconds(lambda: learn(names, now + 60 * next(minutes)))
    print(f"learning one value of each series: {learning * 1000:.0f} ms")
    for max_series in (0, 100, 1000):
        scrape = scrape_seconds(engine, max_series=max_series)
        print(f"scrape, max_series {max_series}: {scrape * 1000:.0f} ms, {scrape / learning:.2f} of that")
    learn([f'cpu{{namespace="shop",pod="gone-{number}"}}' for number in range(SILENT)], now - 7200)
    print(f"scrape, with {SILENT} more series that are silent: {scrape_seconds(engine) * 1000:.0f} ms")


if __name__ == "__main__":
    main()
