"""The seeded input, and a producer that adds each entry once however often Redis dies."""

import math
import random
import threading
import time
from collections import Counter, deque
from typing import NamedTuple

import redis

from aftercast.stream.connection.keys import partition_of
from aftercast.stream.connection.link import Link, pairs

FIRST_TS, STEP = 10**9, 3600
BAD_SHARE = 0.005
#: The kinds of series, which take turns. A name holds its kind, and the profiles match on that.
KINDS = ("plain",) * 4 + (
    "shuffled",
    "counter",
    "shuffled.counter",
    "filled",
    "filled.counter",
    "filled.shuffled",
    "planned",
    "mended",
    "mended.shuffled.counter",
)
#: Every series ignores these spans, from before its first entry. One lies in the history that is backfilled.
IGNORED = [(FIRST_TS + STEP * start, FIRST_TS + STEP * end) for start, end in ((-50, -40), (150, 165))]
#: In steps: the `grace` of shuffled series, and the history of those that are backfilled.
GRACE, HISTORY = 4, 200
#: A planned series gets its regressors only through plans, which come this many values ahead.
PLANNED_AHEAD = 40
PROFILES = f"""
[[profile]]
match = "planned*"
regressors = ["promo"]
[[profile]]
match = "*shuffled.counter*"
grace = {GRACE * STEP}
counter = true
[[profile]]
match = "*shuffled*"
grace = {GRACE * STEP}
[[profile]]
match = "*counter*"
counter = true
[[profile]]
"""


class Entry(NamedTuple):
    series: str
    ts: str
    value: str
    #: Why it must be rejected, or "".
    reason: str = ""
    #: The regressor at its step. An entry without a value is the plan of that.
    promo: str = ""

    def fields(self):
        if self.value:
            return "series", self.series, "ts", self.ts, "value", self.value
        return "series", self.series, "target_ts", self.ts, "x.promo", self.promo


class Series:
    """Hourly, with gaps and now and then a wild value. A counter sometimes restarts.

    One in three follows the day alone, one has a period besides, and one has a period in its place.
    """

    def __init__(self, number, rng):
        self.name, self._number, self._rng = f"{KINDS[number % len(KINDS)]}.{number}", number, rng
        self._step, self._total = -HISTORY if "filled" in self.name else 0, 0.0
        self.history = [self.next() for _ in range(-self._step)]

    def next(self):
        rng = self._rng
        # A counter cannot see a gap among its first three live readings, and a backfill does not mend that.
        self._step += 3 if self._step > 2 and rng.random() < 0.002 else 1
        periods = ((24,), (24, 7), (11,))[self._number % 3]
        waves = sum(math.sin(self._step * math.tau / period) for period in periods)
        value = 50 + self._number + 10 * waves + rng.gauss(0, 1)
        value *= 100 if rng.random() < 0.002 else 1
        if "counter" in self.name:
            value = self._total = value + (0 if rng.random() < 0.005 else self._total)
        # A plan for the next step would yield an output of its own, so the first two steps have none.
        promo = str(int(rng.random() < 0.2)) if "planned" in self.name and self._step > 2 else ""
        return Entry(
            self.name, str(FIRST_TS + STEP * self._step), repr(value + 30 * (promo == "1")), promo=promo
        )


def generate(seed, observations):
    """`observations` good entries with a few bad ones among them, and the history to backfill."""
    rng = random.Random(seed)
    everyone = [Series(number, rng) for number in range(max(50, observations // 1000))]
    turns = [rng.choice(everyone) for _ in range(observations)]
    queues, plans = {}, {}
    for series, count in Counter(turns).items():
        delay = GRACE * STEP * ("shuffled" in series.name)
        made = [series.next() for _ in range(count)]
        queues[series] = iter(sorted(made, key=lambda entry: int(entry.ts) + delay * rng.random()))
        plans[series] = deque(entry._replace(value="") for entry in made if entry.promo)
    entries = []
    for series in turns:
        good = next(queues[series])
        while plans[series] and int(plans[series][0].ts) <= int(good.ts) + PLANNED_AHEAD * STEP:
            entries.append(plans[series].popleft())
        entries.append(good)
        if rng.random() < BAD_SHARE:
            # Only a worker whose state is right can tell the first two from good entries.
            bad = [
                good._replace(ts=str(int(good.ts) - STEP), reason="late"),
                good._replace(reason="duplicate"),
                good._replace(value="broken", reason="bad_value"),
                good._replace(ts="soon", reason="bad_ts"),
            ]
            entries.append(rng.choice(bad["shuffled" in series.name :]))
    return entries, [entry for series in everyone for entry in series.history]


def write_csv(path, entries):
    with path.open("w") as file:
        file.write("series,ts,value,promo\n")
        sound = (entry for entry in entries if entry.value and not entry.reason)
        file.writelines(f"{entry.series},{entry.ts},{entry.value},{entry.promo}\n" for entry in sound)
    return path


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
                entry = self._entries[index]
                home = partition_of(entry.series, len(self._keys))
                if index > last[home]:
                    commands.append(("XADD", self._keys[home].input, self.id_of(index), *entry.fields()))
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
