"""A backtest or a forecast as one HTML file that needs nothing else."""

from base64 import b64encode
from collections import defaultdict
from hashlib import sha256
from typing import Any

import orjson

from aftercast.entries.batch import Batch
from aftercast.entries.results import Results, observed
from aftercast.outlook.result import OutlookColumns
from aftercast.web.chart import MAX_POINTS, Chart
from aftercast.web.static import asset

#: How many series are shown singly: the first in the file.
MAX_SERIES = 30


class Report:
    """Collects the charts while a backtest runs."""

    def __init__(self) -> None:
        self._charts: dict[str, Chart] = {}
        self._outlooks: dict[str, OutlookColumns] = {}
        self._odd_values: dict[str, tuple[float, float] | None] = {}

    @property
    def series(self) -> list[str]:
        """The series that the page will show singly."""
        return list(self._charts)

    def add(self, batch: Batch, results: Results) -> None:
        """`results` must be traced."""
        batch, results = observed(batch, results)
        rows = defaultdict(list)
        scored = {row for trace in results.traces for row in trace.rows.tolist()}
        for row, series in enumerate(batch.series):
            if row in scored and series not in self._charts and len(self._charts) < MAX_SERIES:
                self._charts[series] = Chart()
            if series in self._charts and row not in results.refused:
                rows[series].append(row)
        for series, chosen in rows.items():
            self._charts[series].add(results.numbers[chosen])
        for trace in results.traces:
            for position, row in enumerate(trace.rows.tolist()):
                if chart := self._charts.get(batch.series[row]):
                    chart.weigh_traced(trace, results.numbers, [position])

    def add_outlook(self, outlook: OutlookColumns) -> None:
        """Draw it after the series' last value. It is dropped unless it is of one of `series`.

        The fan has its 80% and 50% bands if the outlook has `fan.FAN_QUANTILES`.
        """
        if outlook.series in self._charts:
            self._outlooks[outlook.series] = outlook

    def add_odd_value(self, series: str, odd: tuple[float, float] | None) -> None:
        """See `SeriesCopy.odd_value`."""
        self._odd_values[series] = odd

    def render(self, title: str, scores: dict[str, Any], *, forecast: bool = False) -> bytes:
        """The page, given the backtest's report of its first MAX_SERIES series.

        A `forecast` also lists the outlook's numbers.
        """
        outlooks = [self._outlooks.get(series["series"]) for series in scores["series"]]
        charts = [self._charts.get(series["series"], Chart()).columns() for series in scores["series"]]
        episodes = [one for one in scores["episodes"]["entries"] if one["series"] in self._charts]
        title = title.encode(errors="replace").decode()
        data = {
            **scores,
            "title": title,
            "kind": "forecast" if forecast else "backtest",
            "max_points": MAX_POINTS,
            "charts": charts,
            "episodes": scores["episodes"] | {"entries": episodes},
            "odd_values": [self._odd_values.get(series["series"]) for series in scores["series"]],
            "fans": [outlook.record() if outlook else None for outlook in outlooks],
        }
        # Without a "<", no name can end the element that holds it.
        text = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).replace(b"<", rb"\u003c")
        style = asset("uplot/uPlot.min.css") + asset("page.css")
        script = b"/*\n%b*/\n" % asset("uplot/LICENSE")
        script += b"\n".join(
            map(asset, ("uplot/uPlot.iife.min.js", "charts.js", "episodes.js", "effects.js", "report.js"))
        )
        return asset("report.html") % (_digest(script), _digest(style), style, text, script)


def _digest(source: bytes) -> bytes:
    return b64encode(sha256(source.replace(b"\r\n", b"\n")).digest())
