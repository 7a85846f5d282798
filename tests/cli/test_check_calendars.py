"""What `check` says of a profile's calendar, and whose rules a zone follows.

The system's zones are played by a folder of our own, in which Berlin has Tokyo's rules. Berlin is one
hour ahead of UTC in winter, and Tokyo nine.
"""

import json
import re
import zoneinfo
from datetime import UTC, date, datetime, timedelta
from importlib.metadata import version
from importlib.resources import files

import pandas as pd
import pytest
from dateutil.easter import easter
from typer.testing import CliRunner

from aftercast import Forecaster
from aftercast.cli import app
from aftercast.entries import zones


@pytest.fixture
def odd_system(tmp_path):
    def forget():
        zoneinfo.ZoneInfo.clear_cache(only_keys=["Europe/Berlin", "Office/Basement"])
        zones.transitions.cache_clear()
        zones.checked_zone.cache_clear()

    for name in ("Europe/Berlin", "Office/Basement"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_bytes((files("tzdata") / "zoneinfo/Asia/Tokyo").read_bytes())
    before = zoneinfo.TZPATH
    zoneinfo.reset_tzpath([tmp_path])
    forget()
    yield
    zoneinfo.reset_tzpath(before)
    forget()


def check(url, **profile):
    """Each topic's level and message."""
    result = CliRunner().invoke(
        app, ["check", "--redis", url], env={"AFTERCAST_PROFILE": json.dumps([profile])}
    )
    assert result.exit_code == 0, result.output
    return {line.split()[1]: " ".join(line.split()) for line in result.stdout.splitlines()}


@pytest.mark.usefixtures("odd_system")
@pytest.mark.parametrize(("zone", "hour"), [("Europe/Berlin", 11), ("Office/Basement", 3)])
def test_the_system_decides_only_a_zone_that_the_package_lacks(zone, hour):
    forecaster, noon = Forecaster(timezone=zone, models=["naive"]), datetime(2024, 1, 10, 12)
    expected = noon.replace(hour=hour, tzinfo=UTC)
    assert forecaster.update("s", 1, noon).ts == expected
    assert forecaster.update_frame(pd.DataFrame({"ts": [noon], "value": [1.0]})).ts[0] == expected
    # The rest of the program still gets the system's rules.
    assert noon.replace(tzinfo=zoneinfo.ZoneInfo(zone)).astimezone(UTC).hour == 3


@pytest.mark.usefixtures("odd_system")
def test_check_says_whose_rules_a_zone_follows(redis_url):
    package = f"tzdata {version('tzdata')}"
    assert re.match(f"ok .*Europe/Berlin.*{package}", check(redis_url, timezone="Europe/Berlin")["timezone"])
    found = check(redis_url, timezone="Office/Basement")["timezone"]
    assert re.match(f"warning .*not in {package}, so this system's rules apply", found)


def test_check_lists_the_coming_years_holidays(redis_url):
    today = date.today()
    found = check(redis_url, holidays=["DE", "2001-02-03"])["holidays"]
    days = [date.fromisoformat(day) for day in re.findall(r"\d{4}-\d\d-\d\d", found)]
    assert days == sorted(days)
    assert all(0 <= (day - today).days <= 365 for day in days)
    for year in (today.year, today.year + 1):
        for day, name in (
            (date(year, 12, 25), "Christmas Day"),
            (easter(year) + timedelta(1), "Easter Monday"),
        ):
            assert (f"{day} {name}" in found) == (0 <= (day - today).days <= 365)
    assert check(redis_url, holidays=["2001-02-03"])["holidays"].endswith(": none")
