"""The JSON that the live page reads, described in docs/page.md."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from http import HTTPStatus
from typing import TYPE_CHECKING, Any

import numpy as np

from aftercast.engine.survey import silent_from
from aftercast.engine.views import SeriesView
from aftercast.settings.schema import Settings
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.worker.status import Status
from aftercast.web.errors import ApiError, no_such_series
from aftercast.web.outlooks import Outlooks
from aftercast.web.output_scan import OutputScanner
from aftercast.web.ranking import Rankings

if TYPE_CHECKING:
    from aftercast.engine.core import Engine
    from aftercast.engine.series_copy import SeriesCopy

Query = Mapping[str, str]
Record = dict[str, Any]
#: A route's handler. It returns a record, or JSON that is already encoded.
Answer = Callable[[Query], Record | bytes]

MAX_LIMIT = 200
#: The most series in an overview, and the most values of each.
MAX_OVERVIEW, MAX_SKETCHED = 48, 360
_MEASURES = ("mae", "rmse", "mase", "coverage")
_SKETCHED = (
    *("series", "n", "ts", "value", "episode", "limit"),
    *("expected", "expected_lower", "expected_upper", "zone", "step_seconds"),
)


class Api:
    """Answers for the partitions that this worker owns, and gives the outlook of any series."""

    def __init__(self, status: Status, settings: Settings, url: str | None) -> None:
        self._status, self._settings = status, settings
        self._scanner = OutputScanner(settings, url)
        self._outlooks = Outlooks(status, settings, url)
        self._rankings = Rankings(status)

    def routes(self) -> dict[str, Answer]:
        return {
            "/api/status": self._health,
            "/api/series": self._list,
            "/api/overview": self._overview,
            "/api/state": self._state,
            "/api/history": lambda query: self._scanner.chart(self._copy(query)),
            "/api/outlook": self._outlook,
            "/api/rejections": lambda _: {"rejections": self._scanner.rejections(self._owned())},
        }

    def _owned(self) -> list[int]:
        return sorted(dict(self._status.engines))

    def _health(self, _: Query) -> Record:
        status, streams = self._status, self._settings.streams
        return {
            "healthy": status.healthy,
            "not_ready": status.not_ready,
            "input": Keys.of(streams, partition_of("cpu", streams.partitions)).input,
            "partitions": streams.partitions,
            "owned": self._owned(),
            "series": sum(map(len, dict(status.engines).values())),
            "lag_seconds": max(dict(status.lag).values(), default=0.0),
            "accepted": status.accepted,
            "rejected": dict(status.rejected),
            "lost": status.lost,
            "now": int(1000 * time.time()),
        }

    def _list(self, query: Query) -> Record:
        offset, limit = _whole(query, "offset", 0, 10**9), _whole(query, "limit", 50, MAX_LIMIT)
        ranking, order = self._rankings.find("by_error", query.get("search", ""))
        listed = [
            {"series": ranking.names[i], **dict(zip(_MEASURES, ranking.summaries[i].tolist(), strict=False))}
            for i in order[offset : offset + limit]
        ]
        return {"total": len(order), "series": listed}

    def _overview(self, query: Query) -> Record:
        offset, limit = _whole(query, "offset", 0, 10**9), _whole(query, "limit", 24, MAX_OVERVIEW)
        ranking, order = self._rankings.find("by_attention", query.get("search", ""))
        listed = []
        for i in order[offset : offset + limit]:
            with suppress(ApiError):  # The series may have been removed since it was ranked.
                listed.append(_sketch(self._copy({"series": ranking.names[i]})))
        silent = ranking.survey.silent_from < 1000 * time.time()
        return {
            "total": len(order),
            "anomalous": len(ranking.anomalous),
            "warned": len(ranking.warned),
            "series": listed,
            "silent": int(silent.sum()),
            "silent_anomalous": int(silent[ranking.anomalous].sum()),
        }

    def _state(self, query: Query) -> Record:
        view = self._copy(query).view
        ignored = self._engine_of(view.series).ignored.stretches(view.series)
        return asdict(view) | {"silent": _is_silent(view), "ignored": ignored}

    def _outlook(self, query: Query) -> bytes:
        return self._outlooks.answer(
            _series(query), query.get("ahead"), query.get("quantiles", ""), query.get("per")
        )

    def _engine_of(self, series: str) -> "Engine":
        partition = partition_of(series, self._settings.streams.partitions)
        engine = self._status.engines.get(partition)
        if engine is None:
            message = f"This series belongs to partition {partition}, which this worker does not own now."
            raise ApiError(HTTPStatus.NOT_FOUND, message)
        return engine

    def _copy(self, query: Query) -> "SeriesCopy":
        copy = self._engine_of(series := _series(query)).copy_of(series)
        if copy is None:
            raise no_such_series()
        return copy


def _sketch(copy: "SeriesCopy") -> Record:
    """The data for one of the overview's small charts: three seasons of values, or at least 100."""
    view, count = copy.view, min(max(3 * copy.layout.season, 100), MAX_SKETCHED)
    shown, values = {name: getattr(view, name) for name in _SKETCHED}, copy.values()
    return shown | {"values": values[~np.isnan(values)][-count:], "silent": _is_silent(view)}


def _is_silent(view: SeriesView) -> bool:
    return bool(silent_from(view.ts, view.target_ts, 1000 * view.step_seconds) < 1000 * time.time())


def _series(query: Query) -> str:
    if "series" not in query:
        raise ApiError(HTTPStatus.BAD_REQUEST, "series: give a name, as in ?series=cpu")
    return query["series"]


def _whole(query: Query, name: str, default: int, most: int) -> int:
    text = query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) <= 10 and int(text) <= most):
        raise ApiError(HTTPStatus.BAD_REQUEST, f"{name}: should be a whole number from 0 to {most}")
    return int(text)
