"""A series' past forecasts and weights, read back from the output stream when someone looks."""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from math import nan
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from aftercast.compiled.arrays import Floats
from aftercast.engine.settings import GATHERING_KEYS
from aftercast.entries.batch import Batch
from aftercast.entries.results import NUMBERS
from aftercast.settings.schema import Settings
from aftercast.stream.connection.keys import partition_of
from aftercast.stream.connection.link import Link, pairs
from aftercast.web.chart import ERROR, FORECAST, LOWER, MAX_POINTS, TS, UPPER, VALUE, Chart, N, kept_points
from aftercast.web.connection import connected

if TYPE_CHECKING:
    from aftercast.driver.driver import Driver
    from aftercast.engine.series_copy import SeriesCopy

#: One scan reads at most this many entries of the output stream, and takes this many of one series.
MAX_SCANNED, MAX_FOUND = 110_000, 20_000
#: How many series' charts are kept, the last to be viewed.
MAX_VIEWED = 16
MAX_REJECTIONS = 20
SCAN_SECONDS, REPLAY_SECONDS = 3.0, 2.0

_CHUNK = 500
_CHECKED = [FORECAST, LOWER, UPPER, ERROR]
_FIELDS = [name.encode() for name in NUMBERS]


class _GiveUp(Exception):
    """A replay would be slow, or does not give what was published."""


def _never_wait() -> None:
    raise _GiveUp


class _Viewed:
    """A chart, and where its weights come from.

    The engine is deterministic, so a series' values from its first on give its weights again. They are
    shown only if the replay also gives every published forecast, interval and error, digit for digit.
    """

    def __init__(self, series: str, settings: Settings) -> None:
        self.chart = Chart()
        self.newest_id = b""
        self.source = "sampled"
        self._series, self._settings = series, settings
        self._replay: tuple[Driver, bool] | None = None

    def add(self, outputs: Floats, details: list[bytes]) -> None:
        first = self.chart.n == 0 and outputs[0, N] == 1
        self.chart.add(outputs)
        if details:
            self.source = "published"
            for n, detail in zip(outputs[-len(details) :, N], details, strict=True):
                models = orjson.loads(detail)
                self.chart.weigh(int(n) + 1, tuple(models), [float(m["weight"]) for m in models.values()])
            return
        from aftercast.driver.driver import Driver  # Imports numba, which is slow.

        # The output does not say whether `ts` was given or is the time of arrival, so both are tried.
        timings = (True, False) if (np.diff(outputs[:, TS]) > 0).all() else (False,)
        tries = [(Driver(self._settings), timed) for timed in timings] if first else []
        if self._replay:
            tries = [self._replay]
        self._replay = next((attempt for attempt in tries if self._replayed(outputs, *attempt)), None)
        self.source = "replayed" if self._replay else "sampled"

    def _replayed(self, outputs: Floats, engine: "Driver", timed: bool) -> bool:
        deadline = time.monotonic() + REPLAY_SECONDS
        traced = []
        try:
            for start in range(0, len(outputs), _CHUNK):
                part = outputs[start : start + _CHUNK]
                ts = part[:, TS] * 1000 if timed else np.full(len(part), nan)
                batch = Batch([self._series] * len(part), part[:, VALUE].copy(), ts, part[:, TS].copy())
                results = engine.process(batch, _never_wait, trace=True, replay=True)
                same = np.array_equal(results.numbers[:, _CHECKED], part[:, _CHECKED], equal_nan=True)
                if results.refused or not same or time.monotonic() > deadline:
                    raise _GiveUp
                if start + _CHUNK >= len(outputs) - MAX_POINTS:
                    traced += [(trace, results.numbers) for trace in results.traces]
        except _GiveUp:
            engine.remove(self._series)
            return False
        for trace, numbers in traced:
            self.chart.weigh_traced(trace, numbers, range(len(trace.rows)))
        return True


class OutputScanner:
    """Reads what the worker has published. Every failure is a `StreamError`."""

    def __init__(self, settings: Settings, url: str | None) -> None:
        self._settings, self._url = settings.without(*GATHERING_KEYS), url
        self._viewed: OrderedDict[str, _Viewed] = OrderedDict()
        # One scan at a time, however many pages are open.
        self._lock = threading.Lock()

    def chart(self, copy: "SeriesCopy") -> dict[str, Any]:
        """What the stream holds of a series, with the other values that its state holds."""
        view, kept = copy.view, kept_points(copy)
        partition = partition_of(view.series, self._settings.streams.partitions)
        with self._lock, connected(self._settings, self._url) as (deployment, routes):
            viewed = self._viewed.get(view.series) or _Viewed(view.series, self._settings)
            key = deployment.keys(partition).output
            deadline = time.monotonic() + SCAN_SECONDS
            newest, outputs, details = _scan(
                routes.link(partition), key, view.series, viewed.newest_id, deadline
            )
            cut_short = time.monotonic() > deadline
            if len(outputs):
                # If these do not continue the chart, the series was reset or the scan missed entries.
                if outputs[0, N] + np.isnan(outputs[0, VALUE]) != viewed.chart.n + 1:
                    viewed = _Viewed(view.series, self._settings)
                viewed.add(outputs, details)
            elif viewed.chart.n and not viewed.chart.meets(kept):
                viewed = _Viewed(view.series, self._settings)
            # After a scan that ran out of time, the next one reads the whole stream again.
            viewed.newest_id = b"" if cut_short else newest
            viewed.chart.weigh(
                view.n + 1, tuple(m.name for m in view.models), [m.weight for m in view.models]
            )
            self._viewed[view.series] = viewed
            self._viewed.move_to_end(view.series)
            if len(self._viewed) > MAX_VIEWED:
                self._viewed.popitem(last=False)
            return viewed.chart.columns(kept) | {"weights_source": viewed.source, "cut_short": cut_short}

    def rejections(self, partitions: list[int]) -> list[dict[str, Any]]:
        """The newest rejections of these partitions, newest first."""
        found: list[dict[str, Any]] = []
        with connected(self._settings, self._url) as (deployment, routes):
            for k in partitions:
                key = deployment.keys(k).rejected
                for entry_id, flat in routes.link(k).call(
                    "XREVRANGE", key, "+", "-", "COUNT", MAX_REJECTIONS
                ):
                    fields = pairs(flat)
                    texts = {
                        name: fields.get(name.encode(), b"").decode(errors="replace")
                        for name in ("id", "series", "reason", "message")
                    }
                    found.append({"at": int(entry_id.partition(b"-")[0]), **texts})
        return sorted(found, key=lambda rejection: -rejection["at"])[:MAX_REJECTIONS]


def _scan(
    link: Link, key: str, series: str, after: bytes, deadline: float
) -> tuple[bytes, Floats, list[bytes]]:
    """The stream's newest ID; the series' entries after an ID, oldest first; the last ones' `models`."""
    name, newest = series.encode(), b""
    rows: list[list[float]] = []
    details: list[bytes] = []
    for entry_id, flat in _backwards(link, key, after, deadline):
        newest = newest or entry_id
        if flat[:2] != [b"series", name]:
            continue
        fields = pairs(flat)
        row = [float(fields.get(field, nan)) for field in _FIELDS]
        if len(details) == len(rows) <= MAX_POINTS and fields.get(b"models", b"{}") != b"{}":
            details.append(fields[b"models"])
        rows.append(row)
        if len(rows) == MAX_FOUND or len(details) > MAX_POINTS or (row[N] == 1 and not np.isnan(row[VALUE])):
            break
    return newest or after, np.array(rows[::-1]), details[::-1]


def _backwards(link: Link, key: str, after: bytes, deadline: float) -> Iterator[tuple[bytes, list[bytes]]]:
    """In small reads, so that neither Redis nor the worker's threads wait long for one."""
    end = b"+"
    for _ in range(MAX_SCANNED // _CHUNK):
        entries = link.call("XREVRANGE", key, end, b"(" + after if after else b"-", "COUNT", _CHUNK)
        yield from entries
        if len(entries) < _CHUNK or time.monotonic() > deadline:
            return
        end = b"(" + entries[-1][0]
