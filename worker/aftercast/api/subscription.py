"""A subscription. The asyncio one drives the same cursor, from a thread."""

import fnmatch
import logging
import re
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import Generic, Self, TypeVar

from pydantic import ValidationError

from aftercast.api.messages import Alert, Forecast
from aftercast.settings.client import AlertReaderSettings, ClientSettings
from aftercast.stream.client.output_reader import GroupReader, OutputEntry, OutputReader, Stream
from aftercast.stream.client.servers import Servers

log = logging.getLogger("aftercast.api.subscription")

# A position lists the last ID of every partition. In a group, whose place Redis keeps, it names one entry.
_ID = r"[0-9]{1,19}-[0-9]{1,19}"
_POSITION = re.compile(rf"{_ID}(?:_{_ID})*")
_GROUP_POSITION = re.compile(rf"([0-9]+)@({_ID})")

Message = TypeVar("Message", Forecast, Alert)


class Cursor(Generic[Message]):
    """`fill` does the I/O and `take` does none, so a caller that stops waiting for `fill` loses nothing."""

    def __init__(
        self,
        message: type[Message],
        settings: ClientSettings,
        match: str,
        after: str | None,
        from_start: bool,
        group: str | None,
        consumer: str | None,
        timeout: float | None,
    ) -> None:
        if (group is None) != (consumer is None):
            raise ValueError("give group and consumer together")
        if after is not None and (from_start or group is not None):
            raise ValueError("after cannot be combined with from_start or group")
        for name, text in (("match", match), ("after", after), ("group", group), ("consumer", consumer)):
            if not isinstance(text, str) and (text is not None or name == "match"):
                raise TypeError(f"{name} must be text, not {type(text).__name__}")
        self._resumed = None if after is None else _read_position(after)
        self._from_start = from_start
        seconds = timeout.total_seconds() if isinstance(timeout, timedelta) else timeout
        self._timeout = float("inf") if seconds is None else float(seconds)
        # A name such as disk[0] is meant as written, though it also reads as a glob.
        self._matches = re.compile(f"{re.escape(match)}\\Z|{fnmatch.translate(match)}").match
        self._message: type[Message] = message
        stream: Stream = "alerts" if message is Alert else "output"
        self._servers = Servers(AlertReaderSettings(**dict(settings)) if message is Alert else settings)
        self._new_reader: Callable[[], OutputReader] = (
            partial(OutputReader, self._servers, stream)
            if group is None or consumer is None
            else partial(GroupReader, self._servers, group, consumer, stream)
        )
        self._reader = self._new_reader()
        #: Where each partition stands, as of the last entry put in `_ready`. Empty until `open`.
        self._passed: list[str] = []
        self._ready: deque[Message] = deque()
        self._lock = threading.Lock()
        self.closed = False

    def open(self) -> None:
        with self._alone():
            if self._servers.find_partitions():
                # A worker has come with other streams than those being read, so all in them is new.
                if self._passed:
                    self._resumed, self._from_start = None, True
                self._reader, self._passed = self._new_reader(), []
            if not self._passed:
                if self._resumed and len(self._resumed) != (count := len(self._servers.partitions)):
                    raise ValueError(
                        f"the position is from {len(self._resumed)} partitions, and the client has {count}"
                    )
                if self._resumed:
                    self._reader.resume(self._resumed)
                else:
                    self._reader.begin(self._from_start)
                self._passed = list(self._reader.cursors)

    def deadline(self) -> float:
        return time.monotonic() + self._timeout

    def take(self) -> Message | None:
        return self._ready.popleft() if self._ready and not self.closed else None

    def fill(self, deadline: float) -> bool:
        """Read for up to about 0.2 s. False if the iteration is over: closed, or idle past the deadline."""
        if self.closed:
            return False
        self.open()
        with self._alone():
            if self._ready:
                return True
            entries = self._reader.poll()
            skipped = defaultdict(list)
            for entry in entries:
                self._passed[entry.partition] = entry.id
                if message := self._read(entry):
                    self._ready.append(message)
                else:
                    skipped[entry.partition].append(entry.id)
            if isinstance(self._reader, GroupReader):
                for partition, ids in skipped.items():
                    self._reader.ack(partition, *ids)
            return bool(self._ready) or self._reader.backlog or time.monotonic() < deadline

    def ack(self, message: Message) -> None:
        found = _GROUP_POSITION.fullmatch(getattr(message, "position", None) or "")
        if not found or not isinstance(self._reader, GroupReader):
            raise ValueError("only a forecast from a subscription with a group can be acknowledged")
        with self._alone():
            self._reader.ack(int(found[1]), found[2])

    def close(self) -> None:
        """Never waits: if a read is under way, the reader disconnects when it is done."""
        self.closed = True
        if self._lock.acquire(blocking=False):
            try:
                self._servers.routes.close()
            finally:
                self._lock.release()

    @contextmanager
    def _alone(self) -> Iterator[None]:
        try:
            with self._lock:
                yield
        finally:
            if self.closed:
                self.close()

    def _read(self, entry: OutputEntry) -> Message | None:
        name = self._message.__name__
        if not entry.fields:
            log.warning("%s %s was trimmed from its stream before it was acknowledged", name, entry.id)
            return None
        if not self._matches(entry.fields.get("series", "")):
            return None
        grouped = isinstance(self._reader, GroupReader)
        position = f"{entry.partition}@{entry.id}" if grouped else "_".join(self._passed)
        try:
            return self._message.model_validate({**entry.fields, "position": position})
        except ValidationError:
            what = "an alert" if self._message is Alert else "a forecast"
            log.warning("Entry %s is not %s, and is skipped", entry.id, what)
            return None


class Subscription(Generic[Message]):
    """An iterator of forecasts or of alerts, and a context manager that closes it. Made by a `Client`."""

    def __init__(self, cursor: Cursor[Message]) -> None:
        self._cursor: Cursor[Message] = cursor
        cursor.open()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Message:
        deadline = self._cursor.deadline()
        while (message := self._cursor.take()) is None:
            if not self._cursor.fill(deadline):
                raise StopIteration
        return message

    def ack(self, forecast: Message) -> None:
        """Tell the group that a forecast or alert has been dealt with, so that it is not delivered again."""
        self._cursor.ack(forecast)

    def close(self) -> None:
        """End the iteration. Another thread or a signal handler may call this."""
        self._cursor.close()


def _read_position(position: str) -> list[str]:
    if not _POSITION.fullmatch(position):
        raise ValueError("after must be the position of a forecast from a subscription without a group")
    return position.split("_")
