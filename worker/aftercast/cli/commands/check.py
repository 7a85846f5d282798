"""`aftercast check`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import typer

from aftercast.cli.logs import hide_passwords
from aftercast.cli.options import FAILED, ConfigOption, RedisOption, read_settings
from aftercast.cli.text import printable

if TYPE_CHECKING:
    from aftercast.settings import Settings
    from aftercast.stream.admin.preflight import Finding


def check(redis: RedisOption = None, config: ConfigOption = None) -> None:
    """Check the settings and the server, without writing anything."""
    failed = False
    for level, topic, message in _findings(read_settings(config, redis=redis)):
        print(f"{level:<8} {topic:<12} {printable(hide_passwords(message))}", flush=True)
        failed |= level == "error"
    if failed:
        raise typer.Exit(FAILED)


def _findings(settings: "Settings") -> Iterator["Finding"]:
    from aftercast.engine.footprint import footprint
    from aftercast.stream.admin.preflight import Finding, inspect
    from aftercast.stream.connection.embedded import data_directory, running_url

    for profile in settings.resolved():
        season, models, state, *_ = footprint(profile)
        size = f"{state / 1024:,.1f} KiB a series at season {season:,}"
        if profile.season == profile.step == "auto":
            size = f"up to {size}, the longest that is inferred"
        bank = f"{models} model{'s' * (models != 1)}"
        if kept := profile.outlook:
            size += f", an outlook of {kept.ahead}{' steps' * isinstance(kept.ahead, int)}"
        yield Finding("ok", "settings", f"profile {profile.match!r}: {bank}, {size}")
    yield from (Finding("warning", "settings", f"{unmet}.") for unmet in settings.unmet())
    url = (
        settings.redis.get_secret_value()
        if settings.redis
        else running_url(data_directory(settings.embedded))
    )
    if url:
        yield from inspect(settings, url)
    else:
        yield Finding("warning", "server", "not checked: no embedded server is running. Give --redis URL.")
