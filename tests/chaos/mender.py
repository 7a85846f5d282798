"""`ignore` and `correct` for the series named mended, and what the library makes of the same requests."""

import threading
import time
import tomllib
from collections import defaultdict

import numpy as np

from aftercast import Client, Forecaster, StreamError
from aftercast.entries.output import format_results
from aftercast.settings import Settings
from tests.chaos.workload import IGNORED, PROFILES, STEP

#: A request is tried again for so many seconds.
PATIENCE = 120


def requests_after(entries, rng):
    """A span over the last hours of one series and the future of those behind it, and a correction."""
    own = [entry for entry in entries if entry.series.startswith("mended") and not entry.reason]
    plain = [entry for entry in own if "shuffled" not in entry.series]
    series = rng.choice(plain).series
    recent = [int(entry.ts) for entry in plain if entry.series == series][-40:]
    start = rng.choice(recent)
    return [
        ("ignore", ("mended*", start, start + rng.randint(1, 12) * STEP)),
        ("correct", (series, rng.uniform(40, 90), rng.choice(recent))),
    ]


class Mender(threading.Thread):
    """Makes each request until it has been answered."""

    def __init__(self, url, requests):
        super().__init__(daemon=True)
        self._url, self._left, self._error = url, list(requests), None
        self.start()

    def run(self):
        deadline = time.monotonic() + PATIENCE
        while self._left and time.monotonic() < deadline:
            try:
                with Client(self._url) as client:
                    getattr(client, self._left[0][0])(*self._left[0][1])
                del self._left[0]
            except StreamError as error:
                self._error = error
                time.sleep(0.05)

    def finish(self):
        self.join()
        assert not self._left, self._error


def mended_output(entries, requests, directory):
    """Each mended series' output rows. `requests` has those that were made after so many entries."""
    (config := directory / "mended.toml").write_text(PROFILES)
    forecaster, found, start = Forecaster(config=config), defaultdict(list), 0
    parser = Settings(**tomllib.loads(PROFILES)).parser()
    for span in IGNORED:
        forecaster.ignore("*", *span)
    for end, made in [*requests, (len(entries), [])]:
        own = [[word.encode() for word in e.fields()] for e in entries[start:end] if "mended" in e.series]
        batch, start = parser.parse(own, np.full(len(own), np.nan), 2e12).batch, end
        for row in zip(*format_results(batch, forecaster._engine.process(batch)).columns, strict=True):
            found[row[0].decode()].append([cell.decode() for cell in row])
        for call, arguments in made:
            getattr(forecaster, call)(*arguments)
    return dict(found)
