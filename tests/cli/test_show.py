"""The outlook of `aftercast show`, compared with that of a `Forecaster` given the same entries."""

import json

from typer.testing import CliRunner

from aftercast import Forecaster
from aftercast.cli import app
from tests.stream.support import observations, publish, read


def test_show_gives_the_outlook_under_the_profile_of_the_worker(redis_url, db, start_worker):
    def show(*arguments):
        return CliRunner().invoke(app, ["show", "s0", "--redis", redis_url, *arguments])

    def steps(*arguments):
        return [line.split() for line in show(*arguments).stdout.splitlines() if line.startswith("s0 ")]

    entries, forecaster = observations(60, series=1), Forecaster(season=6, level=0.8)
    publish(redis_url, entries)
    start_worker(profile=[{"season": 6}], level=0.8)
    read(db, count=60)
    for entry in entries:
        forecaster.update("s0", entry["value"], entry["ts"])
    outlook = forecaster.outlook("s0", 24, [0.1])

    shown = json.loads(show("--ahead", "24h", "--quantiles", "0.1", "--json").stdout)
    assert (shown["level"], shown["upper"], shown["q0.1"]) == (0.8, outlook.upper, outlook.quantiles[0.1])
    last = [
        f"{column[-1]:.5g}"
        for column in (outlook.forecast, outlook.lower, outlook.upper, shown["q0.1"], outlook.mean)
    ]
    assert steps("--ahead", "24h", "--quantiles", "0.1")[-1] == ["s0", "2001-09-12", "13:46:40", "24", *last]
    assert len(steps()) == 5

    for flag, value, status, message in (
        ("--ahead", "10081", 2, "--ahead: expected from 1 to 10,080 steps"),
        ("--quantiles", "0.1,2", 2, "--quantiles: expected levels"),
        ("--ahead", "5y", 1, "the limit is 10,080"),
    ):
        refused = show(flag, value)
        assert (refused.exit_code, refused.stdout) == (status, "")
        assert message in refused.stderr
