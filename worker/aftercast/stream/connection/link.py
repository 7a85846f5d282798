"""Connections that never retry and always answer in one shape: RESP2, as bytes."""

from collections.abc import Sequence
from typing import Any, Self
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from aftercast.stream.connection.errors import PermissionDenied, StreamError
from aftercast.stream.connection.tls import NamedConnection

OLDEST_SERVER = (7, 0)

#: How long a sentinel or a Cluster node has to say where the masters are, before the next is asked.
LOOKUP_SECONDS = 1.0

Argument = str | bytes | int
Address = tuple[str, int]


class Link:
    """One connection, opened on first use. Requests and replies can be handled apart, to overlap work."""

    def __init__(
        self,
        url: str,
        address: Address | None = None,
        timeout: float | None = None,
        names: Sequence[str] = (),
    ) -> None:
        """`address` replaces the URL's host and port, and `timeout` the default of its socket timeouts.

        A certificate may be for one of `names`, if not for the host.
        """
        self._arguments = (url, address, timeout, names)
        try:
            options = _options(url)
            if address:
                options.pop("path", None)
                if options.get("connection_class") is redis.UnixDomainSocketConnection:
                    del options["connection_class"]
                options["host"], options["port"] = address
            named = options.pop("ssl_server_name", None)
            if options.get("connection_class") is redis.SSLConnection:
                options["connection_class"] = NamedConnection
                options["names"] = [*filter(None, [named]), options.get("host", "localhost"), *names]
            if timeout:
                options = {"socket_timeout": timeout, "socket_connect_timeout": timeout} | options
            self._connection = options.pop("connection_class", redis.Connection)(**options)
        except (ValueError, TypeError, redis.RedisError):
            # The cause is dropped because it can quote a piece of the password.
            raise StreamError(
                "The Redis URL cannot be read. Use redis://[[user]:password@]host[:port][/db], rediss://... "
                "or unix:///path, with redis-py's options only, and percent-encode the password."
            ) from None
        #: Where the server is, without credentials.
        self.address: str = options.get("path") or f"{self._connection.host}:{self._connection.port}"
        self.host: str = options.get("host", "localhost")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def another(self) -> "Link":
        """A new link to the same server."""
        return Link(*self._arguments)

    def close(self) -> None:
        self._connection.disconnect()

    def send(self, *commands: Sequence[Argument]) -> None:
        """Write commands. Call `receive` once for each, or `close` to discard their replies."""
        try:
            self._connection.send_packed_command(self._connection.pack_commands(commands), False)
        except redis.AuthenticationError:
            raise self._refused() from None

    def receive(self) -> Any:
        try:
            return self._connection.read_response()
        except redis.AuthenticationError:
            raise self._refused() from None
        except redis.exceptions.NoPermissionError as error:
            raise self._denied(error) from None

    def receive_bytes(self, most: int) -> bytes:
        """Raw bytes from the socket, for a caller that parses all the outstanding replies itself."""
        try:
            data: bytes = self._connection._sock.recv(most)
        except OSError as error:
            raise redis.ConnectionError(f"Error while reading from {self.address}: {error}") from None
        if not data:
            raise redis.ConnectionError("Connection closed by server.")
        return data

    def error(self, reply: str) -> Exception:
        """What `receive` raises for this error reply."""
        error: Exception = self._connection._parser.parse_error(reply)
        if isinstance(error, redis.exceptions.NoPermissionError):
            return self._denied(error)
        return self._refused() if isinstance(error, redis.AuthenticationError) else error

    def call(self, *command: Argument) -> Any:
        self.send(command)
        return self.receive()

    def check_server(self) -> str:
        """Return the server's name and version, or raise `StreamError` if the worker cannot use it."""
        info = self._info()
        version = info.get("redis_version", "0.0")
        if tuple(int(part) for part in version.split(".")[:2]) < OLDEST_SERVER:
            raise StreamError(f"Redis at {self.address} is version {version}; 7.0 or later is needed.")
        return f"Valkey {info['valkey_version']}" if "valkey_version" in info else f"Redis {version}"

    def server_mode(self) -> str:
        info = self._info()
        return info.get("redis_mode") or info.get("server_mode", "standalone")

    def _info(self) -> dict[str, str]:
        lines = self.call("INFO", "server").decode(errors="replace").splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    def _denied(self, error: Exception) -> StreamError:
        return PermissionDenied(f"Redis at {self.address} denies this user a permission: {error}")

    def _refused(self) -> StreamError:
        return StreamError(f"Redis at {self.address} refused the login: the password is wrong or missing.")


def pairs(flat: Sequence[Any]) -> dict[bytes, Any]:
    """A [name, value, name, value, ...] reply as a dict."""
    return dict(zip(flat[::2], flat[1::2], strict=True))


def _options(url: str) -> dict[str, Any]:
    parts = urlsplit(url)
    if parts.scheme != "unix" and "@" in url and "@" not in parts.netloc:
        raise ValueError("a bare /, ? or # in the password would make part of it the address")
    options: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
    for pool_option in ("max_connections", "timeout"):
        options.pop(pool_option, None)
    return options | {
        "protocol": 2,
        "decode_responses": False,
        "encoding": "utf-8",
        "encoding_errors": "surrogateescape",
        "retry": Retry(NoBackoff(), 0),
        "retry_on_timeout": False,
        "retry_on_error": [],
        "health_check_interval": 0,
        "driver_info": None,  # CLIENT SETINFO would need a permission of its own.
        "socket_read_size": 1 << 18,
    }
