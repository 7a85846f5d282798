"""`/api/outlook`: the outlook of any series, whichever worker owns it, within limits."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import TYPE_CHECKING

import orjson

from aftercast.outlook.request import OutlookError, Request
from aftercast.settings.schema import Settings
from aftercast.stream.connection.keys import partition_of
from aftercast.stream.worker.status import Status
from aftercast.web.connection import connected
from aftercast.web.errors import ApiError, no_such_series
from aftercast.web.kernel_loader import OUTLOOK_KERNELS
from aftercast.web.limits import Turns, too_many

if TYPE_CHECKING:
    from aftercast.engine.series_copy import SeriesCopy

#: Requests that are being answered or are waiting. More are refused at once.
MAX_REQUESTS = 16
#: The share of a core that computing outlooks may use, and the CPU seconds that it may save up.
#: Rebuilding other workers' series has a separate allowance of the same size.
SHARE, BURST_SECONDS = 0.05, 1.0
#: How long a request waits for the kernels, the first time that they are compiled.
COMPILE_SECONDS = 60.0


class Outlooks:
    def __init__(self, status: Status, settings: Settings, url: str | None) -> None:
        self._status, self._settings, self._url = status, settings, url
        self._places = threading.BoundedSemaphore(MAX_REQUESTS)
        # A rebuild may wait for Redis or for a fit, which must not hold up this worker's own series.
        self._rebuilding, self._computing = Turns(SHARE, BURST_SECONDS), Turns(SHARE, BURST_SECONDS)

    def answer(self, series: str, ahead: str | None, quantiles: str, per: str | None = None) -> bytes:
        """The outlook as JSON. Raises `ApiError`, or `StreamError` if Redis cannot be read."""
        try:
            request = Request.parse(ahead or 1, quantiles, per=per or None)
            partition = partition_of(series, self._settings.streams.partitions)
            engine = self._status.engines.get(partition)
            copy = self._rebuild(series, partition) if engine is None else engine.copy_of(series)
            if copy is None:
                raise no_such_series()
            request = request._replace(ahead=request.steps(copy.step)) if ahead else request.by_default(copy)
            with self._place():
                return self._compute(copy, request)
        except OutlookError as error:
            raise ApiError(HTTPStatus.BAD_REQUEST, str(error)) from None

    @contextmanager
    def _place(self) -> Iterator[None]:
        if not self._places.acquire(blocking=False):
            raise too_many()
        try:
            yield
        finally:
            self._places.release()

    def _rebuild(self, series: str, partition: int) -> "SeriesCopy | None":
        if reason := self._status.not_ready:
            raise ApiError(
                HTTPStatus.SERVICE_UNAVAILABLE, f"The worker is not ready: {reason}", retry_after=2
            )
        from aftercast.stream.storage.loading import rebuild_series  # Imports numba, which is slow.

        with (
            self._place(),
            self._rebuilding.take(),
            connected(self._settings, self._url) as (deployment, routes),
        ):
            return rebuild_series(routes.link(partition), deployment.keys(partition), self._settings, series)

    def _compute(self, copy: "SeriesCopy", request: Request) -> bytes:
        if not OUTLOOK_KERNELS.ready(COMPILE_SECONDS):
            message = "The outlook's kernels are being compiled, which happens on their first use only."
            raise ApiError(HTTPStatus.SERVICE_UNAVAILABLE, message, retry_after=2)
        from aftercast.outlook.compute import compute_outlook

        with self._computing.take():
            record = compute_outlook(copy, request).rows.record() | {"n": copy.count}
            # Writing a large answer can cost more than computing it.
            return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)
