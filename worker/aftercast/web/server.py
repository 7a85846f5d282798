"""A small read-only HTTP server on a background thread."""

import errno
import ipaddress
import logging
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qsl, urlsplit

import orjson

from aftercast.settings.schema import Settings, split_address
from aftercast.stream.connection.errors import StreamError
from aftercast.stream.worker.status import Status
from aftercast.web.api import Answer, Api, Query
from aftercast.web.errors import ApiError
from aftercast.web.limits import Allowance, SlowClients
from aftercast.web.metrics import Scraper
from aftercast.web.static import asset

log = logging.getLogger("aftercast.web.server")

#: Answers that are worked on at once; more get 503. Health checks are always answered.
MAX_ANSWERS = 64
_HEALTH = ("/healthz", "/readyz")
#: Connections accepted in a second; more wait in the listening queue. Even refusing one would hold the GIL.
CONNECTIONS_A_SECOND = 200

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_ASSETS = (
    "icon.svg",
    "page.css",
    "charts.js",
    "episodes.js",
    "present.js",
    "overview.js",
    "live.js",
    "uplot/uPlot.min.css",
    "uplot/uPlot.iife.min.js",
)
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Reply(NamedTuple):
    body: bytes
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "text/plain; charset=utf-8"
    retry_after: int = 0


#: Answers a GET, given the query's parameters.
Route = Callable[[Mapping[str, str]], Reply]


class WebError(OSError):
    """The address cannot be served. The message is for people."""


def serve(status: Status, settings: Settings, redis_url: str | None = None) -> "Server":
    """Bind `settings.http` now, and answer requests for the length of a `with` block.

    The page reads past forecasts, rejections and other workers' series from `redis_url`.
    """
    try:
        return Server(
            *split_address(settings.http), _routes(status, settings, redis_url), settings.allowed_hosts
        )
    except (OSError, UnicodeError) as error:
        taken = getattr(error, "errno", None) == errno.EADDRINUSE
        cause = "the port is in use" if taken else getattr(error, "strerror", None) or error
        raise WebError(
            f"cannot serve HTTP on {settings.http}: {cause}. Choose another address with --http HOST:PORT"
        ) from None


def _routes(status: Status, settings: Settings, redis_url: str | None) -> dict[str, Route]:
    scraper = Scraper(status, settings)
    return {
        "/": _file("live.html"),
        **{f"/assets/{name}": _file(name) for name in _ASSETS},
        **{path: _json(answer) for path, answer in Api(status, settings, redis_url).routes().items()},
        "/metrics": lambda _: Reply(scraper.scrape(), content_type=_EXPOSITION),
        "/healthz": lambda _: _verdict("" if status.healthy else "the worker's loop has died or hung"),
        "/readyz": lambda _: _verdict(status.not_ready),
    }


def _file(name: str) -> Route:
    reply = Reply(asset(name), content_type=f"{_TYPES[name.rpartition('.')[2]]}; charset=utf-8")
    return lambda _: reply


def _json(answer: Answer) -> Route:
    def route(query: Query) -> Reply:
        try:
            body, status, retry_after = answer(query), HTTPStatus.OK, 0
        except ApiError as error:
            body, status, retry_after = {"error": str(error)}, error.status, error.retry_after
        except StreamError as error:
            body, status, retry_after = {"error": str(error)}, HTTPStatus.SERVICE_UNAVAILABLE, 2
        text = body if isinstance(body, bytes) else orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
        return Reply(text, status, "application/json", retry_after)

    return route


def _verdict(problem: str) -> Reply:
    if problem:
        return Reply(f"{problem}\n".encode(errors="replace"), HTTPStatus.SERVICE_UNAVAILABLE)
    return Reply(b"ok\n")


class Server(ThreadingTCPServer):
    """Serves a table of routes, a thread for each connection."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 256

    def __init__(
        self, host: str, port: int, routes: Mapping[str, Route], allowed: Sequence[str] = ()
    ) -> None:
        self.routes = routes
        self.answers, self.slow = threading.BoundedSemaphore(MAX_ANSWERS), SlowClients()
        self._pace = Allowance(CONNECTIONS_A_SECOND, burst=CONNECTIONS_A_SECOND)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        super().__init__((host, port), _Handler)
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"
        self._names = ["", "localhost", "host.docker.internal", host.lower(), *map(str.lower, allowed)]
        self._guarded = bool(allowed) or ipaddress.ip_address(str(self.server_address[0])).is_loopback

    def answers_to(self, host_header: str) -> bool:
        """False for a name that a web site could have pointed here (DNS rebinding)."""
        if not self._guarded:
            return True
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            if not any(fnmatchcase(name, allowed) for allowed in self._names):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.2,), name="http", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        time.sleep(self._pace.overdrawn_for())
        self._pace.spend(1)
        self.slow.add(request)
        return True

    def service_actions(self) -> None:
        self.slow.hang_up()

    def shutdown_request(self, request: Any) -> None:
        self.slow.remove(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A client that hangs up is not our fault.
        level = logging.DEBUG if isinstance(sys.exception(), OSError) else logging.ERROR
        log.log(level, "an HTTP request failed", exc_info=True)


class _Handler(BaseHTTPRequestHandler):
    server: Server

    def do_GET(self) -> None:
        with self.server.slow.working_for(self.connection):
            reply = self._answer()
        self.send_response(reply.status)
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", _POLICY)
        if reply.retry_after:
            self.send_header("Retry-After", str(reply.retry_after))
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(reply.body)

    do_HEAD = do_GET

    def _answer(self) -> Reply:
        path, _, query = self.path.partition("?")
        if not self.server.answers_to(self.headers.get("Host", "")):
            return Reply(b"ask for localhost, an IP address or one of allowed_hosts\n", HTTPStatus.FORBIDDEN)
        route = self.server.routes.get(path)
        if route is None:
            return Reply(b"not found\n", HTTPStatus.NOT_FOUND)
        if path in _HEALTH:
            return route({})
        if not self.server.answers.acquire(blocking=False):
            return Reply(b"too many requests at once\n", HTTPStatus.SERVICE_UNAVAILABLE, retry_after=1)
        try:
            return route(dict(parse_qsl(query)))
        except Exception:
            log.exception("cannot answer %s", path)
            return Reply(b"internal error; see the worker's log\n", HTTPStatus.INTERNAL_SERVER_ERROR)
        finally:
            self.server.answers.release()

    def version_string(self) -> str:
        return "aftercast"

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)
