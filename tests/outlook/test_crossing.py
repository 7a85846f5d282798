"""Warnings of a profile's `limit`, on series whose true crossing is known."""

from math import isnan

import numpy as np
import pytest

from aftercast.outlook.crossing import crossing_of
from aftercast.settings import Settings, SettingsError
from aftercast.settings.load import load_settings
from tests.driving import make_batch, make_engine

HOUR = 3600
FULL = {"above": 90, "within": "24h"}


def watching(limit=FULL, **profile):
    engine = make_engine(**{"limit": limit, "alerts": "limit", **profile})
    engine.crossing_of = crossing_of
    return engine


def disk(seed, hours=240, noise=0.4):
    """Hourly. Its trend goes from 40 to 90 in 200 hours."""
    return 40 + np.arange(hours) / 4 + np.random.default_rng(seed).normal(0, noise, hours)


def send(engine, values, first=0, step=HOUR):
    return engine.process(make_batch(values, ts=step * np.arange(first, first + len(values)))).alerts


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("side", ["above", "below"])
def test_a_filling_disk_is_announced_once_and_at_least_half_the_distance_ahead(seed, side):
    """What is free falls to the floor of 0."""
    values, limit = (disk(seed), 90) if side == "above" else (np.maximum(90 - disk(seed), 0), 0)
    (alert,) = send(watching({side: limit, "within": "24h"}), values)
    assert (alert.state, alert.kind, alert.cause, alert.limit) == ("start", "limit", side, limit)
    assert 12 <= 200 - alert.ts / 1000 / HOUR <= 36
    assert alert.crossing_ts / 1000 / HOUR == pytest.approx(200, abs=10)
    assert alert.probability >= 0.5
    assert alert.lower <= limit <= alert.upper


def test_the_warning_ends_once_the_disk_is_cleared():
    values = disk(0, 260)
    values[195:] -= 40
    engine = watching()
    start, end = send(engine, values)
    assert (end.state, end.started) == ("end", start.ts)
    assert 195 < end.n <= 195 + 12
    assert (engine.warned(), engine.describe("s").limit.warned) == ({}, False)


@pytest.mark.parametrize(("level", "states"), [(80, []), (90, ["start"])])
def test_a_level_series_does_not_flap(level, states):
    values = np.random.default_rng(1).normal(level, 2, 300)
    assert [alert.state for alert in send(watching(), values)] == states


def test_batches_and_restores_change_no_alert():
    values = disk(5, 260)
    values[195:] -= 40
    engine, alerts = watching(), []
    for first in range(0, 260, 13):
        alerts += send(engine, values[first : first + 13], first)
        stored, engine = engine.snapshot("s"), watching()
        engine.restore("s", stored)
    assert str(alerts) == str(send(watching(), values))  # As text, since NaN equals nothing.
    assert len(alerts) == 2


def test_without_alerts_a_warning_is_still_kept_and_journalled():
    engine = watching(alerts=[])
    results = engine.process(make_batch(disk(0, 190), ts=HOUR * np.arange(190)))
    assert (results.alerts, results.alerted, list(engine.warned())) == ([], {"s"}, ["s"])
    assert engine.describe("s").limit.crossing_step == pytest.approx(11, abs=5)


def test_a_series_without_times_needs_a_number_of_steps():
    by_time, by_steps = watching(), watching({"above": 90, "within": 24})
    assert by_time.process(make_batch(disk(0))).alerts == []
    assert isnan(by_time.describe("s").limit.probability)
    (alert,) = by_steps.process(make_batch(disk(0))).alerts
    assert 164 <= alert.n <= 188
    assert isnan(alert.crossing_ts)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("limit = 90", 'limit: expected a table such as { above = 90, within = "24h" }'),
        ('limit = { above = 9, below = 1, within = "1h" }', "limit: give exactly one of above and below"),
        ("limit = { above = 9 }", "limit.within"),
        ('limit = { above = 9, within = "soon" }', "limit.within: expected a whole number"),
        ('step = "1s"\nlimit = { above = 9, within = "1d" }', "limit.within: 1d is 86,400 steps"),
        ('alerts = ["limit"]', "alerts: there is no limit to announce"),
        ("alerts = true", 'alerts: expected "anomaly", "limit", or a list'),
        ("sensitivity = 1", "sensitivity"),
        ('direction = "left"', "direction"),
    ],
)
def test_a_bad_key_is_named(tmp_path, keys, message):
    (tmp_path / "a.toml").write_text(f"[[profile]]\n{keys}")
    with pytest.raises(SettingsError) as raised:
        load_settings(tmp_path / "a.toml")
    assert message in str(raised.value).replace(f" (in {tmp_path / 'a.toml'})", "")


def test_the_alerts_key_is_used_only_if_a_profile_asks():
    assert not Settings(profile=[{"limit": FULL}]).monitored
    assert Settings(profile=[{"limit": FULL, "alerts": "limit"}]).monitored
