"""A backtest as one HTML file that needs nothing else."""

from base64 import b64encode
from collections import defaultdict
from hashlib import sha256
from typing import Any

import orjson

from aftercast.engine.batch import Batch, Results
from aftercast.engine.buckets import observed
from aftercast.web.past import MAX_POINTS, Past, asset

#: How many series are shown singly: the first in the file.
MAX_SERIES = 30


class Report:
    """Collects the charts while a backtest runs."""

    def __init__(self) -> None:
        self._pasts: dict[str, Past] = {}

    def add(self, batch: Batch, results: Results) -> None:
        """`results` must be traced."""
        batch, results = observed(batch, results)
        rows = defaultdict(list)
        scored = {row for trace in results.traces for row in trace.rows.tolist()}
        for row, series in enumerate(batch.series):
            if row in scored and series not in self._pasts and len(self._pasts) < MAX_SERIES:
                self._pasts[series] = Past()
            if series in self._pasts and row not in results.refused:
                rows[series].append(row)
        for series, chosen in rows.items():
            self._pasts[series].add(results.numbers[chosen])
        for trace in results.traces:
            for position, row in enumerate(trace.rows.tolist()):
                if past := self._pasts.get(batch.series[row]):
                    past.weigh_traced(trace, results.numbers, [position])

    def render(self, title: str, scores: dict[str, Any]) -> bytes:
        """The page, given the backtest's report of its first MAX_SERIES series."""
        charts = [self._pasts.get(series["series"], Past()).chart() for series in scores["series"]]
        title = title.encode(errors="replace").decode()
        data = {"title": title, "max_points": MAX_POINTS, "charts": charts, **scores}
        # Without a "<", no name can end the element that holds it.
        text = orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).replace(b"<", rb"\u003c")
        style = asset("uplot/uPlot.min.css") + asset("page.css")
        script = b"/*\n%b*/\n" % asset("uplot/LICENSE")
        script += b"\n".join(map(asset, ("uplot/uPlot.iife.min.js", "charts.js", "report.js")))
        return asset("report.html") % (_digest(script), _digest(style), style, text, script)


def _digest(source: bytes) -> bytes:
    return b64encode(sha256(source.replace(b"\r\n", b"\n")).digest())
