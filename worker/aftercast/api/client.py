"""The client: publish, fetch the latest forecast or an outlook, subscribe."""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakSet

from aftercast.api.corrections import ListedSpan, correction_of, listed, span_of, warn_of_untimed
from aftercast.api.entries import (
    Entry,
    RejectedError,
    Time,
    judging_all,
    make_entry,
    name_of,
    parse,
    parse_one,
)
from aftercast.api.frames.tables import FrameTables
from aftercast.api.messages import Alert, Forecast
from aftercast.api.observations import Observations, entries_of
from aftercast.api.outlook import Outlook, outlook_of
from aftercast.api.subscription import Cursor, Message, Subscription
from aftercast.entries.batch import TARGET
from aftercast.entries.fields import checked_regressors
from aftercast.outlook.request import Request
from aftercast.settings.load import load_client_settings
from aftercast.stream.client.stream_client import StreamClient
from aftercast.stream.connection.embedded import data_directory, running_url
from aftercast.stream.connection.errors import StreamError

if TYPE_CHECKING:
    from aftercast.engine.settings import EngineSettings

#: A link that has been unused for this long is tested first, as the server may have dropped it.
IDLE_SECONDS = 1.0


class Client:
    """A client of one server, Sentinel group or Cluster. It connects on first use; threads can share it.

    Settings come as for the commands: `config`, then `AFTERCAST_*` variables, then the other arguments.
    With no URL among them, it uses the embedded server of a running `aftercast run`.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        config: str | PathLike[str] | None = None,
        partitions: int | None = None,
    ) -> None:
        streams = None if partitions is None else {"partitions": partitions}
        self._settings = load_client_settings(Path(config) if config else None, redis=url, streams=streams)
        if not self._settings.redis and not running_url(data_directory(self._settings.embedded)):
            raise StreamError("No embedded server is running. Start `aftercast run`, or give a URL.")
        self._streams = StreamClient(self._settings)
        self._cursors: WeakSet[Cursor[Any]] = WeakSet()
        self._lock = threading.Lock()
        self._used = float("-inf")
        self._tables: FrameTables = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def publish(
        self,
        series: str,
        value: float | None = None,
        ts: Time | None = None,
        *,
        outside: Mapping[str, float] | None = None,
        regressors: Mapping[str, float] | None = None,
    ) -> None:
        """Send one observation. A malformed one raises `RejectedError`, and is not sent."""
        entry = make_entry(series, value, ts, outside, regressors)
        parse_one(entry, judging_all(self._settings.entries))
        self._send([entry])

    def publish_many(self, observations: Observations, *, regressors: str | Sequence[str] = ()) -> int:
        """Send observations in order, and return how many. If any is malformed, none is sent.

        Each is an `Observation`, a dict of its keys, or a tuple `(series, value)` or `(series, value, ts)`.
        Or give a frame, as for `Forecaster.update_frame`: its rows go in time order, without missing values.
        `regressors` names its columns that are those. Each row's are also sent a step ahead, as a plan.
        """
        names = checked_regressors(regressors)
        entries, tables = entries_of(
            observations, before := self._tables, names, self._served() if names else None
        )
        if refused := parse(entries, judging_all(self._settings.entries)).refused:
            index, (reason, message) = min(refused.items())
            raise RejectedError(reason, f"observations[{index}]: {message}")
        if tables is not before:
            self._tables = tables
        self._send(entries)
        return sum("ts" in entry or TARGET not in entry for entry in entries)

    def plan(self, frame: Any) -> int:
        """Send what is known of steps to come, and return how many rows. If any is malformed, none is sent.

        The columns are `series`, `ts`, the regressors and any `f.<name>`.
        """
        from aftercast.api.frames.plans import parsed_plans, plan_entries

        served = self._served()
        entries = plan_entries(frame, served.fields if served else None)
        parsed_plans(entries, judging_all(self._settings.entries))
        return self._send(entries)

    def ignore(self, match: str, start: Time, end: Time, *, remove: bool = False) -> int:
        """As `Forecaster.ignore`, in every partition. It returns once the workers have carried it out."""
        from aftercast.stream.admin import amending  # Imports numba, which is slow.

        span = span_of(match, start, end, self._settings.entries)
        with self._connected() as streams:
            done = amending.ignore(streams.servers, span, remove)
        warn_of_untimed(done.example, done.untimed)
        return int(done.number)

    def ignored(self) -> list[ListedSpan]:
        """Each ignored span's glob, start and end."""
        from aftercast.stream.admin import amending

        with self._connected() as streams:
            return listed(amending.ignored_spans(streams.servers))

    def correct(self, series: str, value: float, ts: Time) -> float:
        """As `Forecaster.correct`. It returns once the worker has carried it out."""
        from aftercast.stream.admin import amending

        correction = correction_of(series, value, ts, self._settings.entries)
        with self._connected() as streams:
            return amending.correct(streams.servers, correction)

    def latest(self, series: str) -> Forecast | None:
        """The series' newest forecast, or None if it has none."""
        with self._connected() as streams:
            fields = streams.latest(name_of(series))
        return None if fields is None else Forecast.model_validate(fields)

    def outlook(
        self,
        series: str,
        ahead: int | str | timedelta,
        quantiles: Iterable[float] = (),
        *,
        per: int | str | timedelta | None = None,
        future: Any = None,
        explain: bool = False,
    ) -> Outlook | None:
        """The series' next steps as of its last committed entry, or None if it has had no value.

        `ahead` is a number of steps, or a duration such as "14d". It is computed here, from the stored state.
        `per`, `future` and `explain` are as for `Forecaster.outlook`.
        """
        request = Request.parse(ahead, quantiles, explain, per)
        with self._connected() as streams:
            copy = streams.copy_of(name_of(series))
        return outlook_of(copy, request, future, self._settings.entries)

    def subscribe(
        self,
        match: str = "*",
        *,
        after: str | None = None,
        from_start: bool = False,
        group: str | None = None,
        consumer: str | None = None,
        timeout: float | None = None,
    ) -> Subscription[Forecast]:
        """Follow the forecasts of the series that match a glob, from now on unless told otherwise.

        `after` is a forecast's `position`. With `group` and `consumer`, the members share the forecasts and
        acknowledge each. The iteration ends after `timeout` seconds without a forecast.
        """
        return Subscription(self._cursor(Forecast, match, after, from_start, group, consumer, timeout))

    def alerts(
        self,
        match: str = "*",
        *,
        after: str | None = None,
        from_start: bool = False,
        group: str | None = None,
        consumer: str | None = None,
        timeout: float | None = None,
    ) -> Subscription[Alert]:
        """As `subscribe`, for the alerts that the worker's profiles ask for."""
        return Subscription(self._cursor(Alert, match, after, from_start, group, consumer, timeout))

    def close(self) -> None:
        """Disconnect, and close the client's subscriptions."""
        with self._lock:
            self._streams.close()
        for cursor in list(self._cursors):
            cursor.close()

    def _cursor(
        self,
        message: type[Message],
        match: str,
        after: str | None,
        from_start: bool,
        group: str | None,
        consumer: str | None,
        timeout: float | None,
    ) -> Cursor[Message]:
        cursor = Cursor(message, self._settings, match, after, from_start, group, consumer, timeout)
        self._cursors.add(cursor)
        return cursor

    def _served(self) -> "EngineSettings | None":
        from aftercast.stream.client.served import served_if_readable  # Imports numba, which is slow.

        with self._connected() as streams:
            return served_if_readable(streams.servers)

    def _send(self, entries: list[Entry]) -> int:
        with self._connected() as streams:
            return streams.publish(entries)

    @contextmanager
    def _connected(self) -> Iterator[StreamClient]:
        with self._lock:
            if time.monotonic() - self._used > IDLE_SECONDS:
                self._streams.wake()
            self._streams.servers.find_partitions()
            yield self._streams
            self._used = time.monotonic()
