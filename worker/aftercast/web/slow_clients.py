"""The HTTP server's open connections, and hanging up on those that are too slow or too many."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

#: Connections that wait for their client. One more displaces the oldest, so a prompt client is always heard.
MAX_WAITING = 128
#: How long a client has to send its whole request, and again to take the whole answer.
TIMEOUT_SECONDS = 10.0


class SlowClients:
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
        """The time that an answer takes us is not the client's."""
        self.remove(connection)
        try:
            yield
        finally:
            self.add(connection)

    def hang_up(self) -> None:
        """Their threads then find the connection closed, and end."""
        with self._lock:
            for connection, deadline in list(self._waiting.items()):
                if deadline > time.monotonic() and len(self._waiting) <= MAX_WAITING:
                    break
                del self._waiting[connection]
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
