"""What the live page costs a worker that has 100,000 series: python -m benchmarks.page"""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

from benchmarks.rig import rig

SERIES, WINDOW, ROUNDS = 100_000, 200_000, 2
#: Not timed: among its first values a series finds its season and is rebuilt, which would fall on one window.
YOUNG = 9 * SERIES
PATHS = ("status", "series?search=99", "state?series=sensor.{}", "history?series=sensor.{}")


def ask(run, path):
    started = time.perf_counter()
    status, body = run.get(f"/api/{path}")
    assert status == 200, (path, status, body)
    return time.perf_counter() - started


def look(run, stop):
    """Ask for what the page asks for, and rest as it does. Returns the slowest answer's time."""
    slowest = 0
    while not stop.is_set():
        seconds = [ask(run, path.format(7)) for path in PATHS]
        slowest = max(slowest, *seconds)
        stop.wait(min(30, max(2, 10 * sum(seconds))))
    return slowest


def main():
    total = YOUNG + (2 * ROUNDS + 1) * WINDOW
    with rig() as bench, ThreadPoolExecutor(1) as pool:
        bench.fill(SERIES, total)
        with bench.worker() as run:
            for start in range(YOUNG + WINDOW // 2, total - WINDOW, 2 * WINDOW):
                closed = bench.pace(start, start + WINDOW, run.process)
                stop = Event()
                page = pool.submit(look, run, stop)
                opened = bench.pace(start + WINDOW, start + 2 * WINDOW, run.process)
                stop.set()
                print(
                    f"In a backlog, page open over closed: throughput {opened[0] / closed[0]:.2f}, "
                    f"CPU an observation {opened[1] / closed[1]:.2f}; slowest answer {page.result():.1f} s"
                )
            bench.reach(total, run.process)
            for path in PATHS:
                seconds = [ask(run, path.format(k)) for k in range(10, 15)]
                print(f"Idle, {path}: median {statistics.median(seconds):.3f} s, most {max(seconds):.3f} s")


if __name__ == "__main__":
    main()
