"""The JSON that the live page reads, described in docs/page.md."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from http import HTTPStatus
from typing import TYPE_CHECKING, Any

import numpy as np

from aftercast.compiled.arrays import Floats
from aftercast.settings.schema import Settings
from aftercast.stream.connection.keys import Keys, partition_of
from aftercast.stream.worker.status import Status
from aftercast.web.errors import ApiError, no_such_series
from aftercast.web.outlooks import Outlooks
from aftercast.web.output_scan import OutputScanner

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy

Query = Mapping[str, str]
Record = dict[str, Any]
#: Gives a record, or JSON that is already written.
Answer = Callable[[Query], Record | bytes]

MAX_LIMIT = 200
#: A ranking is reused for a second, or for this many times as long as it took to make.
_REST = 50
_MEASURES = ("mae", "rmse", "mase", "coverage")


class Api:
    """Answers for the partitions that this worker owns, and gives the outlook of any series."""

    def __init__(self, status: Status, settings: Settings, url: str | None) -> None:
        self._status, self._settings = status, settings
        self._scanner = OutputScanner(settings, url)
        self._outlooks = Outlooks(status, settings, url)
        self._ranking = threading.Lock()
        self._ranked: tuple[list[str], Floats, list[int]] = [], np.empty((0, len(_MEASURES))), []
        self._stale_at = 0.0

    def routes(self) -> dict[str, Answer]:
        return {
            "/api/status": self._health,
            "/api/series": self._list,
            "/api/state": lambda query: asdict(self._copy(query).view),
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
        }

    def _list(self, query: Query) -> Record:
        offset, limit = _whole(query, "offset", 0, 10**9), _whole(query, "limit", 50, MAX_LIMIT)
        with self._ranking:
            if (started := time.monotonic()) >= self._stale_at or not self._ranked[0]:
                self._ranked = self._rank()
                self._stale_at = started + max(1, _REST * (time.monotonic() - started))
            names, errors, order = self._ranked
            if text := query.get("search", "").casefold():
                order = [i for i in order if text in names[i].casefold()]
        listed = [
            {"series": names[i], **dict(zip(_MEASURES, errors[i].tolist(), strict=True))}
            for i in order[offset : offset + limit]
        ]
        return {"total": len(order), "series": listed}

    def _rank(self) -> tuple[list[str], Floats, list[int]]:
        """Names, their errors, and their order: highest MASE first, unknown last."""
        parts = [engine.recent_errors() for engine in dict(self._status.engines).values()]
        errors = np.concatenate([np.empty((0, len(_MEASURES))), *(part for _, part in parts)])
        order = np.argsort(-errors[:, _MEASURES.index("mase")], kind="stable")
        return [name for names, _ in parts for name in names], errors, order.tolist()

    def _outlook(self, query: Query) -> bytes:
        return self._outlooks.answer(_series(query), query.get("ahead"), query.get("quantiles", ""))

    def _copy(self, query: Query) -> "SeriesCopy":
        series = _series(query)
        partition = partition_of(series, self._settings.streams.partitions)
        engine = self._status.engines.get(partition)
        if engine is None:
            message = f"This series belongs to partition {partition}, which this worker does not own now."
            raise ApiError(HTTPStatus.NOT_FOUND, message)
        copy = engine.copy_of(series)
        if copy is None:
            raise no_such_series()
        return copy


def _series(query: Query) -> str:
    if "series" not in query:
        raise ApiError(HTTPStatus.BAD_REQUEST, "series: give a name, as in ?series=cpu")
    return query["series"]


def _whole(query: Query, name: str, default: int, most: int) -> int:
    text = query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) <= 10 and int(text) <= most):
        raise ApiError(HTTPStatus.BAD_REQUEST, f"{name}: should be a whole number from 0 to {most}")
    return int(text)
