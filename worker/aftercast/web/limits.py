"""What keeps requests from starving each other, or the worker, which shares the GIL with them."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from math import ceil

from aftercast.web.errors import ApiError

#: How long a request waits for its turn before it is refused.
WAIT_SECONDS = 5.0
#: Connections that wait for their client. One more displaces the oldest, so a prompt client is always heard.
MAX_WAITING = 128
#: How long a client has to send its whole request, and again to take the whole answer.
TIMEOUT_SECONDS = 10.0


class Allowance:
    """A token bucket: it fills at `rate` a second, up to `burst`, and may be overdrawn. Not thread-safe."""

    def __init__(self, rate: float, burst: float) -> None:
        self._rate, self._burst_seconds = rate, burst / rate
        self._full_at = 0.0

    def spend(self, amount: float) -> None:
        self._full_at = max(self._full_at, time.monotonic()) + amount / self._rate

    def overdrawn_for(self) -> float:
        """The seconds until more may be spent."""
        return max(0.0, self._full_at - self._burst_seconds - time.monotonic())


class Turns:
    """Lets one thread work at a time, and all of them together use a share of one core."""

    def __init__(self, share: float, burst_seconds: float) -> None:
        self._allowance = Allowance(share, burst_seconds)
        self._lock = threading.Lock()

    @contextmanager
    def take(self) -> Iterator[None]:
        """Wait for a turn. Raises `ApiError` if none can come within WAIT_SECONDS."""
        deadline = time.monotonic() + WAIT_SECONDS
        if not self._lock.acquire(timeout=WAIT_SECONDS):
            raise too_many()
        try:
            if rest := self._allowance.overdrawn_for():
                if time.monotonic() + rest > deadline:
                    raise too_many(rest)
                time.sleep(rest)
            started = time.thread_time()
            try:
                yield
            finally:
                self._allowance.spend(time.thread_time() - started)
        finally:
            self._lock.release()


class SlowClients:
    """Hangs up on clients that are too slow, or too many."""

    def __init__(self) -> None:
        #: Oldest first, with their deadlines.
        self._waiting: dict[socket.socket, float] = {}
        self._lock = threading.Lock()

    def add(self, connection: socket.socket) -> None:
        with self._lock:
            self._waiting[connection] = time.monotonic() + TIMEOUT_SECONDS
        self.hang_up()

    def remove(self, connection: socket.socket) -> None:
        with self._lock:
            self._waiting.pop(connection, None)

    @contextmanager
    def working_for(self, connection: socket.socket) -> Iterator[None]:
        """Suspend the client's deadline while we compute its answer, then give it a new one."""
        self.remove(connection)
        try:
            yield
        finally:
            self.add(connection)

    def hang_up(self) -> None:
        """Close the overdue and surplus connections. Their threads then notice, and end."""
        with self._lock:
            for connection, deadline in list(self._waiting.items()):
                if deadline > time.monotonic() and len(self._waiting) <= MAX_WAITING:
                    break
                del self._waiting[connection]
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


def too_many(seconds: float = 1.0) -> ApiError:
    wait = ceil(seconds)
    message = f"Too many outlooks are being asked for. Try again in {wait} s."
    return ApiError(HTTPStatus.TOO_MANY_REQUESTS, message, retry_after=wait)
