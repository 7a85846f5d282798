"""What the benchmarks that use a server share: the server, workers, and input."""

import shutil
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import redis

from tests.servers import Run, Server

# Adding entries inside the server is several times faster than sending them.
FILL = """
local series, first, count = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
for i = first, first + count - 1 do
  local step = math.floor(i / series)
  local value = 1000 + 10 * math.sin(step * math.pi / 12) + 3 * math.random()
  redis.call('XADD', KEYS[1], '*', 'series', 'sensor.' .. i % series, 'value', string.format('%.3f', value),
    'ts', string.format('%d', 1500000000 + tonumber(ARGV[4]) * step))
end
"""


class Rig:
    def __init__(self, directory, server):
        self.directory, self.server, self.url = directory, server, server.url
        self.db = redis.Redis.from_url(server.url, protocol=2, socket_timeout=120)
        self.output = "forecasts"
        info = self.db.info("server")
        self.name = (
            f"Valkey {info['valkey_version']}"
            if "valkey_version" in info
            else f"Redis {info['redis_version']}"
        )

    def fill(self, series, count, first=0, seconds=3600):
        """Add observations at steps of so many `seconds`, the series taking turns."""
        for start in range(first, first + count, 50_000):
            self.db.eval(FILL, 1, "observations", series, start, min(50_000, first + count - start), seconds)

    @contextmanager
    def worker(self, config=""):
        run = Run(self.directory, self.url, config)
        try:
            yield run.ready()
        finally:
            run.stop()

    def published(self):
        return self.db.xinfo_stream(self.output)["entries-added"] if self.db.exists(self.output) else 0

    def reach(self, count, process):
        """Wait until `count` forecasts are out. Returns how many are, the time, and each side's CPU time."""
        deadline = time.monotonic() + 900
        while (published := self.published()) < count:
            if process.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"stopped at {published} of {count} forecasts")
            time.sleep(0.02)
        return published, time.perf_counter(), cpu_seconds(process), cpu_seconds(self.server.process)

    def pace(self, first, last, process):
        """Between two counts: observations a second, then CPU µs for each in the process and the server."""
        start, end = self.reach(first, process), self.reach(last, process)
        count, seconds, own, server = (b - a for a, b in zip(start, end, strict=True))
        return count / seconds, 1e6 * own / count, 1e6 * server / count


def cpu_seconds(process):
    return sum(psutil.Process(process.pid).cpu_times()[:2])


def resident_bytes(process):
    return psutil.Process(process.pid).memory_info().rss


@contextmanager
def rig(*options):
    """A fresh server on loopback, without persistence: Redis if it is installed, or else Valkey."""
    with tempfile.TemporaryDirectory() as directory:
        server = Server(Path(directory) / "server", *options, binary=shutil.which("redis-server"))
        server.start()
        try:
            yield Rig(Path(directory), server)
        finally:
            server.stop()
