"""One worker against two on four partitions: throughput, CPU time, and how soon a partition changes hands."""

import argparse
import signal
import time
from contextlib import ExitStack

import numpy as np

from aftercast.stream.connection.keys import partition_of
from benchmarks.rig import cpu_seconds, rig
from tests.servers import wait_for

PARTITIONS = range(4)
CONFIG = f"[streams]\npartitions = {len(PARTITIONS)}"
LEASE = "aftercast:observations:aftercast:lease:{%d}"
IDLE_SECONDS = 5

# ARGV: the first step, the last step, then the names of the partition's series.
FILL = """
for step = tonumber(ARGV[1]), tonumber(ARGV[2]) do
  for i = 3, #ARGV do
    local value = 1000 + 10 * math.sin(step * math.pi / 12) + 3 * math.random()
    redis.call('XADD', KEYS[1], '*', 'series', ARGV[i], 'value', string.format('%.3f', value),
      'ts', string.format('%d', 1500000000 + 3600 * step))
  end
end
"""


class Fleet(ExitStack):
    """Workers on an empty server."""

    def __init__(self, bench, series):
        super().__init__()
        self.bench, self.db, self.runs, self.step = bench, bench.db, [], 0
        names = [f"sensor.{i}" for i in range(series)]
        self.names = [
            [name for name in names if partition_of(name, len(PARTITIONS)) == k] for k in PARTITIONS
        ]
        self.db.flushall()

    def grow(self):
        """Start a worker, and wait until all have equal shares."""
        self.runs.append(self.enter_context(self.bench.worker(CONFIG)))

        def even():
            owners = self.db.mget([LEASE % k for k in PARTITIONS])
            return all(owner and owners.count(owner) * len(self.runs) == len(owners) for owner in owners)

        wait_for(even)
        for run in self.runs:
            run.ready()

    def fill(self, steps):
        for k, names in enumerate(self.names):
            for first in range(self.step, self.step + steps, 100):
                last = min(first + 100, self.step + steps) - 1
                self.db.eval(FILL, 1, f"observations:{{{k}}}", first, last, *names)
        self.step += steps

    def reach(self, steps):
        """Wait for the forecasts of `steps` steps. Returns their count, then the `clocks`."""
        keys = [f"forecasts:{{{k}}}" for k in PARTITIONS]
        deadline = time.monotonic() + 600
        while True:
            published = sum(self.db.xinfo_stream(key)["entries-added"] for key in keys if self.db.exists(key))
            if published >= steps * sum(map(len, self.names)):
                return np.array([published, *self.clocks()])
            if time.monotonic() > deadline:
                raise SystemExit(f"stopped at {published} forecasts")
            time.sleep(0.02)

    def clocks(self):
        """The time, the workers' CPU time and the server's."""
        own = sum(cpu_seconds(run.process) for run in self.runs)
        return np.array([time.perf_counter(), own, cpu_seconds(self.bench.server.process)])

    def drain(self, steps):
        """Observations a second, then CPU µs for each in the workers and in the server."""
        # The workers are paused while the backlog is added, so that its cost is not counted.
        for run in self.runs:
            run.process.send_signal(signal.SIGSTOP)
        try:
            self.fill(steps)
        finally:
            for run in self.runs:
                run.process.send_signal(signal.SIGCONT)
        start = self.reach(steps / 20)
        count, seconds, own, server = self.reach(steps) - start
        if not count:
            raise SystemExit("the backlog drained too soon to be timed: give more --steps")
        return count / seconds, 1e6 * own / count, 1e6 * server / count

    def idle(self):
        """The share of a core that each worker uses with nothing to do."""
        start = self.clocks()
        time.sleep(IDLE_SECONDS)
        seconds, own, _ = self.clocks() - start
        return own / seconds / len(self.runs)

    def replace(self, end):
        """Seconds from ending the newest worker until every series has a forecast for a later entry."""
        run = self.runs.pop()
        # The worst moment for a kill is just after the leases were renewed, so each is seen to be.
        owners = self.db.mget([LEASE % k for k in PARTITIONS])
        key = next(LEASE % k for k in PARTITIONS if f"-{run.process.pid}-".encode() in owners[k])
        wait_for(lambda: self.db.pttl(key) > 9900)
        started = time.perf_counter()
        end(run)
        self.fill(1)
        return self.reach(self.step)[1] - started


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale_out", description=__doc__)
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=400, help="observations of each series")
    options = parser.parse_args()
    with rig() as bench:
        print(f"{bench.name}; {options.series:,} series, {options.series * options.steps:,} observations")
        print(f"{'workers':>7} {'per second':>11} {'own µs':>7} {'server µs':>10} {'to one':>7} {'idle':>6}")
        rates = []
        for workers in (1, 2):
            with Fleet(bench, options.series) as fleet:
                for _ in range(workers):
                    fleet.grow()
                rate, own, server = fleet.drain(options.steps)
                rates.append(rate)
                ratio, idle = rate / rates[0], fleet.idle()
                print(f"{workers:>7} {rate:>11,.0f} {own:>7.1f} {server:>10.1f} {ratio:>7.2f} {idle:>6.1%}")
                if workers == 2:
                    print(f"served again after SIGTERM: {fleet.replace(lambda run: run.stop()):.1f} s")
                    fleet.grow()
                    print(f"served again after SIGKILL: {fleet.replace(lambda run: run.kill()):.1f} s")


if __name__ == "__main__":
    main()
