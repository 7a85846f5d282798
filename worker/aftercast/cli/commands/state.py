"""`aftercast state`."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aftercast.cli.options import (
    ConfigOption,
    RedisOption,
    fail,
    note,
    read_settings,
    require_utf8,
)
from aftercast.cli.text import printable

if TYPE_CHECKING:
    from aftercast.settings import Settings
    from aftercast.stream.connection.deployment import Deployment

app = typer.Typer(
    name="state",
    help="Export, import or reset what has been learned.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

StateFile = Annotated[Path, typer.Argument(metavar="FILE", help="The state file.", show_default=False)]


@app.command()
def export(file: StateFile, redis: RedisOption = None, config: ConfigOption = None) -> None:
    """Save every series' state to a file. Workers may keep running."""
    from aftercast.stream.admin.exporting import export_state

    settings = read_settings(config, redis=redis)
    with _connected(settings, file) as deployment:
        export_state(deployment, settings.streams.partitions, file, _warn)
        print(printable(f"Exported {file.stat().st_size:,} bytes to {file}"))


@app.command("import")
def import_(
    file: StateFile,
    replace: Annotated[bool, typer.Option("--replace", help="Delete the state that is there.")] = False,
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Load an exported file, into any number of partitions. Stop the workers first."""
    from aftercast.stream.admin.importing import import_state

    settings = read_settings(config, redis=redis)
    with _connected(settings, file) as deployment, file.open("rb") as opened:
        count = import_state(deployment, settings, opened, replace, _warn)
    print(f"Imported {count:,} series")


@app.command()
def reset(
    series: Annotated[
        str, typer.Argument(metavar="SERIES", help="A name, or a glob such as 'web.*'.", show_default=False)
    ],
    redis: RedisOption = None,
    config: ConfigOption = None,
) -> None:
    """Forget a series, or all that match a glob, so that the next entry of each is its first."""
    from aftercast.stream.admin.reset import reset_series

    require_utf8(series)
    settings = read_settings(config, redis=redis)
    with _connected(settings) as deployment:
        if not (names := reset_series(deployment, settings, series)):
            fail(
                f"there is no series named {series!r}"
                + ", and none matches it" * bool(set(series) & set("*?["))
            )
    print(
        printable(
            f"Reset {series}" if names == [series] else f"Reset {len(names):,} series matching {series}"
        )
    )


def _warn(message: str) -> None:
    note(f"warning: {message}")


@contextmanager
def _connected(settings: "Settings", file: Path | None = None) -> Iterator["Deployment"]:
    """The deployment, with every failure made a message. An embedded server that is not up is started."""
    import redis

    from aftercast.stream.connection.deployment import Deployment
    from aftercast.stream.connection.embedded import EmbeddedServer, data_directory, running_url
    from aftercast.stream.connection.errors import StreamError

    directory = data_directory(settings.embedded)
    url = settings.redis.get_secret_value() if settings.redis else running_url(directory)
    try:
        with ExitStack() as stack:
            url = url or stack.enter_context(EmbeddedServer(directory)).url
            yield stack.enter_context(closing(Deployment(settings, url)))
    except StreamError as error:
        fail(error)
    except redis.RedisError as error:
        fail(f"cannot use Redis: {error}")
    except OSError as error:
        fail(f"{file}: {error.strerror}" if error.strerror else error)
