"""`aftercast run`: the worker."""

import gc
import logging
import os
import shlex
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.logs import configure_logging
from aftercast.cli.options import FAILED, ConfigOption, prepare, read_settings

if TYPE_CHECKING:
    from aftercast.settings import Settings
    from aftercast.stream.connection.embedded import EmbeddedServer

log = logging.getLogger("aftercast.cli.run")


def run(
    redis: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="The server or any Cluster node, such as redis://localhost:6379, or redis+sentinel://"
            "HOST:PORT,HOST:PORT/SERVICE. Without it, an embedded server is started.",
        ),
    ] = None,
    config: ConfigOption = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Where to serve the live page, metrics and health checks."),
    ] = None,
    log_format: Annotated[
        str | None, typer.Option(metavar="plain|json", help="How to write the log.")
    ] = None,
) -> None:
    """Run the worker: read observations from Redis and publish forecasts, until stopped."""
    settings = read_settings(config, redis=redis, http=http, log_format=log_format)
    configure_logging(settings)
    for unmet in settings.unmet():
        log.warning("In the %s", unmet)
    from aftercast.stream.connection.errors import StreamError

    try:
        with ExitStack() as stack:
            _serve(settings, stack)
    except (StreamError, OSError) as error:
        log.error("%s", error)
        raise typer.Exit(FAILED) from None
    except Exception:
        log.exception("The worker failed. What it had not committed is still in the input stream.")
        raise typer.Exit(FAILED) from None
    log.info("Stopped")


class _Signals:
    """The first SIGINT, SIGTERM or SIGHUP stops the worker cleanly. A second ends the process at once.

    A terminal that closes may send SIGHUP twice, so it never counts as the second. `nohup` is respected.
    """

    def __init__(self) -> None:
        #: The name of the first signal received.
        self.received = ""
        #: Stops the worker cleanly. None until there is a worker.
        self.stop: Callable[[], None] | None = None
        signal.signal(signal.SIGINT, self._handle)
        signal.signal(signal.SIGTERM, self._handle)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signal.signal(signal.SIGHUP, self._handle)

    def _handle(self, number: int, _: object) -> None:
        name = signal.Signals(number).name
        if self.received:
            if name != "SIGHUP":
                os._exit(128 + number)
            return
        self.received = name
        if self.stop is None:
            raise SystemExit(0)
        self.stop()

    def explain(self) -> None:
        """Log why the worker stops. The handler cannot, since it may have interrupted a write to the log."""
        if self.received == "SIGHUP":
            log.warning("Stopping on SIGHUP, as when a terminal closes. To read the settings again, restart")
        elif self.received:
            log.info("Stopping on %s", self.received)


def _serve(settings: "Settings", stack: ExitStack) -> None:
    from aftercast.stream.connection.errors import StreamError
    from aftercast.stream.worker.status import Status
    from aftercast.web.server import serve

    signals = _Signals()
    stack.callback(signals.explain)
    status = Status()
    server = None
    if settings.redis:
        url = settings.redis.get_secret_value()
        _probe(settings, url)
    else:
        server = _start_embedded(settings, stack)
        url = server.url
        if settings.streams.trim_input is None:
            streams = settings.streams.model_copy(update={"trim_input": True})
            settings = settings.model_copy(update={"streams": streams})
    http = stack.enter_context(serve(status, settings, url))
    log.info("The live page is at %s/", http.url)
    log.info("Metrics are at %s/metrics", http.url)

    status.not_ready = "loading the kernels"
    # Before any claim, so that no commit waits for the compiler.
    prepare(settings, log.info, outlook=settings.keeps_outlooks or settings.watches_limits)
    from aftercast.driver import fit_pool
    from aftercast.stream.worker.supervisor import Supervisor

    # numba leaves so many objects that a full collection would hold the worker up for tens of milliseconds.
    gc.freeze()
    stack.callback(fit_pool.shut_down)
    # The directory's lock proves that any earlier worker of this name is dead.
    worker = Supervisor(settings, url, status, name="embedded" if server else None)
    signals.stop = worker.stop
    if server:
        threading.Thread(target=server.when_ended, args=(worker.stop,), daemon=True).start()
    # The compiler can swallow an exception that a signal handler raises.
    if not signals.received:
        worker.run()
    if server and not signals.received:
        raise StreamError(f"The embedded server has stopped. See {server.directory / 'server.log'}.")


def _probe(settings: "Settings", url: str) -> None:
    """Fail on a wrong password or an unfit server before compiling. The worker retries a silent one."""
    import redis

    from aftercast.stream.admin import permissions
    from aftercast.stream.connection.deployment import Deployment

    deployment = Deployment(settings, url)
    with suppress(redis.RedisError), deployment.link(0) as link:
        link.check_server()
        permissions.require(link, settings, deployment, [0])
        if deployment.sharded:
            log.info("The server has shards, so the input stream is %r", deployment.keys(0).input)


def _start_embedded(settings: "Settings", stack: ExitStack) -> "EmbeddedServer":
    from aftercast.stream.connection.embedded import EmbeddedServer, data_directory
    from aftercast.stream.connection.keys import Keys, partition_of

    server = stack.enter_context(EmbeddedServer(data_directory(settings.embedded), settings.embedded.port))
    keys = Keys.of(settings.streams, partition_of("cpu", settings.streams.partitions))
    log.info("The embedded server is at %s and keeps its data in %s", server.url, server.directory)
    log.info("Try: redis-cli -p %d XADD %s '*' series cpu value 41.5", server.port, shlex.quote(keys.input))
    return server
