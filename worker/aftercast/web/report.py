"""A backtest or a forecast as one HTML file that needs nothing else."""

from base64 import b64encode
from collections import defaultdict
from hashlib import sha256
from typing import Any

import numpy as np
import orjson

from aftercast.entries.batch import Batch
from aftercast.entries.results import Results, observed
from aftercast.outlook.result import OutlookColumns
from aftercast.web.chart import MAX_POINTS, Chart
from aftercast.web.compact import compact
from aftercast.web.static import asset

#: The edges of the fan's 80% and 50% bands.
FAN_QUANTILES = (0.1, 0.25, 0.75, 0.9)
#: How many series also have their weights, models and tests: the first in the file.
MAX_SERIES = 30
#: Those series share the first number of bytes, and all others the second. None gets less than the third.
DETAILED_BYTES, OTHER_BYTES, LEAST_BYTES = 2_200_000, 6_300_000, 2500
#: About the bytes of one point of a chart, with and without its weights.
_WEIGHED_POINT, _POINT = 75, 35
#: The most episodes that are listed for a series, with and without its details.
_EPISODES = 50, 2

Record = dict[str, Any]


class Report:
    """Collects the charts while a backtest runs. The more series there are, the less of each is kept."""

    def __init__(self, count: int = 1) -> None:
        """`count` is the number of series to come."""
        #: For the series with their details, and for the others.
        self._bytes = (
            DETAILED_BYTES // min(max(count, 1), MAX_SERIES),
            max(OTHER_BYTES // max(count - MAX_SERIES, 1), LEAST_BYTES),
        )
        self._charts: dict[str, Chart] = {}
        self._detailed: set[str] = set()
        self._outlooks: dict[str, Record] = {}
        self._ignored: dict[str, list[list[float]]] = {}
        self._odd_values: dict[str, tuple[float, float] | None] = {}

    @property
    def series(self) -> list[str]:
        return list(self._charts)

    def add(self, batch: Batch, results: Results) -> None:
        """`results` must be traced."""
        batch, results = observed(batch, results)
        rows = defaultdict(list)
        scored = {row for trace in results.traces for row in trace.rows.tolist()}
        for row, series in enumerate(batch.series):
            if row in scored and series not in self._charts:
                self._detailed.update([series] * (len(self._charts) < MAX_SERIES))
                point = _WEIGHED_POINT if series in self._detailed else _POINT
                self._charts[series] = Chart(min(self._room(series) // point, MAX_POINTS))
            if series in self._charts and row not in results.refused:
                rows[series].append(row)
        for series, chosen in rows.items():
            self._charts[series].add(results.numbers[chosen])
        for trace in results.traces:
            for position, row in enumerate(trace.rows.tolist()):
                if batch.series[row] in self._detailed:
                    self._charts[batch.series[row]].weigh_traced(trace, results.numbers, [position])

    def add_outlook(self, outlook: OutlookColumns) -> None:
        """Draw it after the series' last value. Its fan has the 80% and 50% bands if it has FAN_QUANTILES."""
        room, steps, totals = (
            self._room(outlook.series),
            outlook.record(),
            None if outlook.totals is None else outlook.totals.record(),
        )
        if not any(part.any() for part in (outlook.effects or {}).values()):
            for record in filter(None, (steps, totals)):
                for name in outlook.explained():
                    del record[name]
        self._outlooks[outlook.series] = {
            "fan": _fitted(steps, room * 2 // 3),
            "totals": totals and _fitted(totals, room // 6, thinned=False),
            "expected": float(outlook.mean.sum()),
        }

    def add_odd_value(self, series: str, odd: tuple[float, float] | None) -> None:
        """See `SeriesCopy.odd_value`."""
        self._odd_values[series] = odd

    def add_ignored(self, series: str, stretches: list[list[float]]) -> None:
        """See `IgnoredSpans.stretches`."""
        self._ignored[series] = stretches

    def render(self, title: str, scores: Record, *, forecast: bool = False) -> bytes:
        """The page, given the backtest's report. A `forecast` also lists the outlook's numbers."""
        episodes = defaultdict(list)
        for one in scores["episodes"]["entries"]:
            episodes[one["series"]].append(one)
        past = {one["series"]: one for one in scores["outlook"]["series"]}
        data = {
            **scores,
            "title": title.encode(errors="replace").decode(),
            "kind": "forecast" if forecast else "backtest",
            "series": [
                self._series(one, episodes[one["series"]], past.get(one["series"]))
                for one in scores["series"]
            ],
            "outlook": scores["outlook"]["overall"],
            "episodes": None,
            "alerts": scores["alerts"] and scores["alerts"] | {"entries": None},
        }
        # Without a "<", no name can end the element that holds it.
        text = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).replace(b"<", rb"\u003c")
        style = asset("uplot/uPlot.min.css") + asset("page.css")
        script = b"/*\n%b*/\n" % asset("uplot/LICENSE")
        scripts = (
            "uplot/uPlot.iife.min.js",
            "charts.js",
            "episodes.js",
            "effects.js",
            "listing.js",
            "report.js",
        )
        script += b"\n".join(map(asset, scripts))
        return asset("report.html") % (_digest(script), _digest(style), style, text, script)

    def _room(self, series: str) -> int:
        return self._bytes[series not in self._detailed]

    def _series(self, scores: Record, episodes: list[Record], past: Record | None) -> Record:
        """All that the page has of one series. Its chart gets the bytes that the rest leave."""
        name, first = scores["series"], scores["horizons"][0]
        detailed = name in self._detailed
        record = {key: value for key, value in scores.items() if key not in ("horizons", "unexpected")}
        record |= {key: first["scores"][0][key] for key in ("mae", "rmse", "mase")} | {
            "coverage": first["coverage"]
        }
        record |= self._outlooks.get(name, {}) | {"odd": self._odd_values.get(name)}
        record["episodes"] = episodes[-_EPISODES[not detailed] :]
        if ignored := self._ignored.get(name):
            record["ignored"] = ignored[-_EPISODES[0] :]
        chart = self._charts.get(name, Chart()).columns()
        room = self._room(name) - _size(record)
        while _size(short := compact(chart)) > room and len(chart["n"]) > 8:
            chart = _latest(chart, max(int(len(chart["n"]) * min(room / _size(short), 0.95)), 8))
        return record | {"chart": short} | ({"details": first, "past": past} if detailed else {})


def _fitted(outlook: Record, room: int, thinned: bool = True) -> Record:
    """An outlook within so many bytes: without its quantiles if need be, and then with fewer rows.

    Those are spread over it if it is `thinned`, and otherwise its first. `rows` is how many it had.
    """
    outlook = {name: cells for name, cells in outlook.items() if name not in ("series", "date")}
    count = len(outlook["step"])
    # The size of a long one is judged by its start.
    sample = np.arange(min(count, 100))

    def size() -> float:
        return _size(compact(_rows(outlook, sample))) * count / len(sample)

    if count > 1 and size() > room:
        outlook = {name: cells for name, cells in outlook.items() if not name.startswith("q0")}
    kept = min(max(int(count * room / size()), 2), count)
    rows = np.append(np.arange(0, count - 1, -(-count // kept)), count - 1) if thinned else np.arange(kept)
    return compact(_rows(outlook, rows)) | {"rows": count}


def _rows(outlook: Record, rows: Any) -> Record:
    columns = [name for name in outlook if name not in ("level", "warnings")]
    return outlook | {name: np.asarray(outlook[name], float)[rows] for name in columns}


def _latest(chart: Record, count: int) -> Record:
    weights = [band | {"weight": band["weight"][-count:]} for band in chart["weights"]]
    return {name: cells[-count:] for name, cells in chart.items()} | {"weights": weights}


def _size(record: Record) -> int:
    return len(orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY))


def _digest(source: bytes) -> bytes:
    return b64encode(sha256(source.replace(b"\r\n", b"\n")).digest())
