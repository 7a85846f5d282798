"""`aftercast check`."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import TYPE_CHECKING

import typer

from aftercast.cli.logs import hide_passwords
from aftercast.cli.options import FAILED, ConfigOption, RedisOption, read_settings
from aftercast.cli.text import printable

if TYPE_CHECKING:
    from aftercast.engine.profile import Profile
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
    from aftercast.engine.state.layout import Layout
    from aftercast.stream.admin.preflight import Finding, inspect
    from aftercast.stream.connection.embedded import data_directory, running_url

    for profile in settings.resolved():
        layout = Layout.largest(profile)
        season, models, state = layout.season, len(layout.names), 8 * layout.size
        size = f"{state / 1024:,.1f} KiB a series at season {season:,}"
        if profile.season == profile.step == "auto":
            size = f"up to {size}, the longest that is inferred"
        bank = f"{models} model{'s' * (models != 1)}"
        if kept := profile.outlook:
            size += f", an outlook of {kept.ahead}{' steps' * isinstance(kept.ahead, int)}"
        if limit := profile.limit:
            size += f", a limit within {limit.within}{' steps' * isinstance(limit.within, int)}"
            if profile.step == "auto" and isinstance(limit.within, str):
                size += " (for series with times)"
        yield Finding("ok", "settings", f"profile {profile.match!r}: {bank}, {size}")
        if profile.timezone:
            yield _zone_rules(profile)
        if profile.holidays:
            yield _coming_holidays(profile, date.today())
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


def _zone_rules(profile: "Profile") -> "Finding":
    from importlib.metadata import version

    from aftercast.entries.zones import packaged_zones
    from aftercast.stream.admin.preflight import Finding

    zone, package = f"profile {profile.match!r}: {profile.timezone}", f"tzdata {version('tzdata')}"
    if profile.timezone in packaged_zones():
        return Finding("ok", "timezone", f"{zone}, by the rules of {package}")
    advice = "Other machines may differ. Upgrade tzdata, or use a name that it has."
    return Finding(
        "warning", "timezone", f"{zone} is not in {package}, so this system's rules apply. {advice}"
    )


def _coming_holidays(profile: "Profile", today: date) -> "Finding":
    from importlib.metadata import version

    from aftercast.engine.clock.holidays import named_days
    from aftercast.stream.admin.preflight import Finding

    days = named_days(profile.holidays, range(today.year, today.year + 2))
    coming = [f"{day} {name}" for day, name in days.items() if today <= day <= today + timedelta(365)]
    source = f"profile {profile.match!r}, in the coming year by holidays {version('holidays')}"
    return Finding("ok", "holidays", f"{source}: {'; '.join(coming) or 'none'}")
