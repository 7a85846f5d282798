"""`aftercast prometheus`."""

import signal
from pathlib import Path
from typing import Annotated

import typer

from aftercast.cli.logs import configure_logging
from aftercast.cli.options import INTERRUPTED, MISUSED, ConfigOption, RedisOption, fail, read_settings
from aftercast.cli.text import counted


def prometheus(
    url: Annotated[
        str | None,
        typer.Argument(metavar="URL", help="The server, such as http://localhost:9090.", show_default=False),
    ] = None,
    queries: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="QUERY...", help="PromQL. NAME= before one names its series.", show_default=False
        ),
    ] = None,
    step: Annotated[str | None, typer.Option(metavar="TIME", help="The time between values (1m).")] = None,
    history: Annotated[str | None, typer.Option(metavar="TIME", help="How far back to load (14d).")] = None,
    delay: Annotated[str | None, typer.Option(metavar="TIME", help="How far behind to stay (30s).")] = None,
    token_file: Annotated[Path | None, typer.Option(metavar="FILE", help="A bearer token.")] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Who may sign the server's certificate.")
    ] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop at the present, instead of following.")] = False,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Load the history of Prometheus queries into the input stream, and then follow them.

    After a restart it goes on where it was, with nothing missing or doubled.
    """
    from aftercast.prometheus.errors import PrometheusError
    from aftercast.prometheus.follower import Follower
    from aftercast.stream.client.servers import Servers
    from aftercast.stream.connection.errors import StreamError

    flags: dict[str, object] = {"url": url, "queries": queries or None, "step": step, "history": history}
    flags |= {"delay": delay, "token_file": token_file, "ca_file": ca_file}
    given = {key: value for key, value in flags.items() if value is not None}
    settings = read_settings(config, redis=redis, prometheus=given)
    if not settings.prometheus.url or not settings.prometheus.queries:
        fail("give a URL and a query, as in: aftercast prometheus http://localhost:9090 up", MISUSED)
    configure_logging(settings)
    # Any moment is a safe one to stop at.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        servers = Servers(settings)
        servers.find_partitions()
        follower = Follower(settings.prometheus, servers, once)
        follower.run()
    except (PrometheusError, StreamError) as error:
        fail(error)
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED if once else 0) from None
    print(f"Sent {counted(sum(query.values for query in follower.queries), 'value')}.")
