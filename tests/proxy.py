"""A proxy between workers and a test's own server, which can break their connections."""

import select
import socket
import socketserver
import threading
from contextlib import suppress

import hiredis

COMMITTED = b"$2\r\nok\r\n"


class Proxy(socketserver.ThreadingTCPServer):
    """Forwards to a loopback port, and hangs up in place of a commit's reply whenever `lose()` is true."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, port, lose=lambda: False, refuse=None):
        """`refuse(command)` may give an error to answer with, as a service would. `port` can be changed."""
        super().__init__(("127.0.0.1", 0), None)
        self.url = f"redis://127.0.0.1:{self.server_address[1]}"
        self.port, self._lose, self._refuse = port, lose, refuse
        self._clients = set()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.drop()
        self.server_close()

    def drop(self):
        """Hang up on every client, wherever it is in a request or a reply."""
        for client in self._clients.copy():
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def finish_request(self, client, _):
        self._clients.add(client)
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as server:
            commands = hiredis.Reader()
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := (source := select.select([client, server], [], [])[0][0]).recv(1 << 20):
                if data == COMMITTED and self._lose():
                    break
                if source is client and self._refuse:
                    commands.feed(data)
                    data = b"".join(map(self._screened, iter(commands.gets, False)))
                (server if source is client else client).sendall(data)
        self._clients.discard(client)

    def _screened(self, command):
        """The server itself gives the error, so that replies stay in order."""
        if error := self._refuse(command):
            command = [b"EVAL", b"return redis.error_reply(ARGV[1])", b"0", error.encode()]
        return hiredis.pack_command(tuple(command))
