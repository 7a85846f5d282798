"""The seeded input, and a producer that adds each entry once however often Redis dies."""

import math
import random
import threading
import time
from typing import NamedTuple

import redis

from aftercast.stream.connection.keys import partition_of
from aftercast.stream.connection.link import Link, pairs

FIRST_TS, STEP = 10**9, 3600
BAD_SHARE = 0.005


class Entry(NamedTuple):
    series: str
    ts: str
    value: str
    #: Why it must be rejected, or "".
    reason: str = ""


def generate(seed, observations):
    """`observations` good entries of hourly series, with gaps, and a few bad entries among them."""
    rng = random.Random(seed)
    steps = [0] * max(50, observations // 1000)
    entries = []
    for _ in range(observations):
        k = rng.randrange(len(steps))
        steps[k] += 3 if rng.random() < 0.002 else 1
        ts = FIRST_TS + STEP * steps[k]
        value = 50 + k + 10 * math.sin(steps[k] * math.tau / 24) + rng.gauss(0, 1)
        entries.append(good := Entry(f"s{k}", str(ts), repr(value)))
        if rng.random() < BAD_SHARE:
            # Only a worker whose state is right can tell the first two from good entries.
            bad = [
                good._replace(reason="duplicate"),
                good._replace(ts=str(ts - STEP), reason="late"),
                good._replace(value="broken", reason="bad_value"),
                good._replace(ts="soon", reason="bad_ts"),
            ]
            entries.append(rng.choice(bad))
    return entries


class Producer(threading.Thread):
    """Adds `entries[:allowed]`. An entry's ID holds its index, so the streams tell what is already in."""

    def __init__(self, url, keys, entries):
        super().__init__(daemon=True)
        self._url, self._keys, self._entries = url, keys, entries
        self._time = int(time.time() * 1000)
        self.allowed = self.added = 0
        self.stopping = False

    def id_of(self, index):
        return f"{self._time}-{index}"

    def run(self):
        with Link(self._url) as link:
            while not self.stopping:
                try:
                    self._add(link)
                except redis.RedisError:
                    link.close()
                    time.sleep(0.02)

    def _add(self, link):
        last = [self._last_index(link, keys.input) for keys in self._keys]
        while not self.stopping:
            end = min(self.allowed, self.added + 2000)
            commands = []
            for index in range(self.added, end):
                series, ts, value, _ = self._entries[index]
                home = partition_of(series, len(self._keys))
                if index > last[home]:
                    fields = ("series", series, "ts", ts, "value", value)
                    commands.append(("XADD", self._keys[home].input, self.id_of(index), *fields))
            if commands:
                link.send(*commands)
                for _ in commands:
                    link.receive()
            else:
                time.sleep(0.005)
            self.added = end

    @staticmethod
    def _last_index(link, key):
        last = link.call("EXISTS", key) and pairs(link.call("XINFO", "STREAM", key))[b"last-entry"]
        return int(last[0].split(b"-")[1]) if last else -1
