"""What an open page costs a worker that is draining a backlog of 100,000 series: python -m benchmarks.page"""

import statistics
import threading
import time
from collections import defaultdict

from benchmarks.rig import rig

SERIES, WINDOW, ROUNDS = 100_000, 250_000, 3
PATHS = ("status", "series?search=99", "state?series=sensor.7", "history?series=sensor.7")


def look(run, stop, seconds):
    """Ask for what the page asks for, and rest as it does."""
    while not stop.is_set():
        begun = time.perf_counter()
        for path in PATHS:
            started = time.perf_counter()
            assert run.get(f"/api/{path}")[0] == 200
            seconds[path].append(time.perf_counter() - started)
        stop.wait(max(2, 10 * (time.perf_counter() - begun)))


def main():
    seconds, ratios = defaultdict(list), []
    with rig() as bench:
        bench.fill(SERIES, 2 * SERIES + (2 * ROUNDS + 1) * WINDOW)
        with bench.worker() as run:
            for start in range(2 * SERIES, 2 * SERIES + 2 * ROUNDS * WINDOW, 2 * WINDOW):
                closed = bench.pace(start, start + WINDOW, run.process)[0]
                stop = threading.Event()
                page = threading.Thread(target=look, args=(run, stop, seconds))
                page.start()
                ratios.append(bench.pace(start + WINDOW, start + 2 * WINDOW, run.process)[0] / closed)
                stop.set()
                page.join()
    print("throughput with a page open, over that without:", *(f"{ratio:.2f}" for ratio in ratios))
    for path, times in seconds.items():
        print(f"/api/{path}: median {1000 * statistics.median(times):.0f} ms of {len(times)}")


if __name__ == "__main__":
    main()
