"""Inputs, the unbroken run that outputs are compared with, and a worker on a thread."""

import math
import random
import threading

import numpy as np

from aftercast.driver.driver import Driver
from aftercast.entries.output import format_results
from aftercast.entries.parser import Parser
from aftercast.settings import Settings
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection.keys import Keys
from aftercast.stream.worker.status import Status
from aftercast.stream.worker.supervisor import Supervisor
from tests.servers import wait_for

KEYS = Keys.of(Settings().streams, 0)


def observations(count, series=7, seed=0):
    """Hourly seasonal series in a shuffled rotation."""
    rng = random.Random(seed)
    steps = [0] * series
    entries = []
    for _ in range(count):
        k = rng.randrange(series)
        steps[k] += 1
        value = 50 + k + 10 * math.sin(steps[k] * math.tau / 24) + rng.gauss(0, 1)
        entries.append({"series": f"s{k}", "ts": str(10**9 + 3600 * steps[k]), "value": repr(value)})
    return entries


def unbroken(entries, settings=None):
    """The output entries of one engine that is given everything at once, with no Redis."""
    settings = settings or Settings()
    flat = [[word.encode() for pair in entry.items() for word in pair] for entry in entries]
    batch = Parser(settings.entries).parse(flat, np.full(len(flat), np.nan), 2e12).batch
    output = format_results(batch, Driver(settings).process(batch))
    names = [field.encode() for field in output.fields]
    return [dict(zip(names, row, strict=True)) for row in zip(*output.columns, strict=True)]


def publish(url, entries, **tables):
    with StreamClient(Settings(redis=url, **tables)) as streams:
        assert streams.publish(entries) == len(entries)


def read(db, key="forecasts", count=0):
    """A stream's entries, once it has at least `count`."""
    wait_for(lambda: db.xlen(key) >= count)
    return [fields for _, fields in db.xrange(key)]


class Live:
    """A worker on a thread of the test's own process."""

    def __init__(self, url, **tables):
        self.status = Status()
        self.error = None
        self._worker = Supervisor(Settings(**tables), url, self.status)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        try:
            self._worker.run()
        except Exception as error:
            self.error = error

    def ready(self):
        wait_for(lambda: self.error or not self.status.not_ready)
        assert self.error is None
        return self

    def failure(self):
        return str(wait_for(lambda: self.error))

    def stop(self):
        self._worker.stop()
        self._thread.join(60)
        assert not self._thread.is_alive()
