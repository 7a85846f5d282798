"""Warnings of a profile's `limit`, on series whose true crossing is known."""

from collections import Counter
from math import isnan

import numpy as np
import pytest

from aftercast.outlook import crossing
from aftercast.settings import Settings, SettingsError
from aftercast.settings.load import load_settings
from tests.driving import make_batch, make_engine

HOUR = 3600
FULL = {"above": 90, "within": "24h"}


def watching(limit=FULL, **profile):
    return make_engine(**{"limit": limit, "alerts": "limit", **profile})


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


@pytest.mark.parametrize("keys", [{"limit": {"above": 90, "within": 24}}, {"step": "1h"}])
def test_a_series_without_times_is_looked_ahead_of_by_steps(keys):
    engine = watching(**keys)
    (alert,) = engine.process(make_batch(disk(0))).alerts
    assert 164 <= alert.n <= 188
    assert (isnan(alert.crossing_ts), engine.take_unmet()) == (True, [])


def test_with_no_step_for_a_duration_only_the_values_count_and_that_is_said():
    engine, values = watching(), disk(0, 300)
    values[250:] -= 40
    start, end = engine.process(make_batch(values)).alerts
    assert (start.n, start.probability) == (1 + np.argmax(values >= 90), 1)
    assert 250 < end.n < 270
    (unmet,) = engine.take_unmet()
    assert (unmet.series, unmet.key) == ("s", "limit.within")
    assert "only its values are checked" in unmet.cause


@pytest.mark.parametrize("at", [0, 5, 50, 51])
@pytest.mark.parametrize(
    ("side", "limit", "value"), [("above", 90, 95.0), ("above", 90, 90.0), ("below", 5, 0.0)]
)
@pytest.mark.parametrize("keys", [{}, {"ceiling": 80, "floor": 10}, {"grace": 1}])
def test_a_value_at_the_limit_is_reported_at_once_at_any_age_and_between_checks(at, side, limit, value, keys):
    values = np.append(np.random.default_rng(0).normal(50, 1, at), [value, value])
    (alert,) = send(watching({side: limit, "within": "30d"}, **keys), values)
    assert (alert.state, alert.n, alert.value, alert.probability) == ("start", at + 1, value, 1)
    assert alert.crossing_ts == alert.ts


def test_the_warning_of_one_spike_ends_at_a_later_check():
    values = np.random.default_rng(0).normal(50, 1, 100)
    values[60] = 99
    start, end = send(watching({"above": 90, "within": "4d"}), values)
    assert (start.n, end.state) == (61, "end")
    assert end.n <= 61 + 3 * 4


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("step", "within"), [(60, "2h"), (HOUR, "4d"), (None, "1h")])
def test_noise_that_touches_the_limit_now_and_then_is_one_warning_until_it_moves_away(seed, step, within):
    """About one value in 15 reaches it."""
    values = np.random.default_rng(seed).normal(82.5, 5, 1000)
    values[400:] -= 60
    batch = make_batch(values, ts=step and step * np.arange(1000))
    start, end = watching({"above": 90, "within": within}).process(batch).alerts
    assert (start.n, end.n > 400) == (1 + np.argmax(values >= 90), True)


def test_series_that_keep_the_same_time_are_checked_at_different_steps(monkeypatch):
    """However far they look, hourly series are checked at one step in seven."""
    engine, checks, names = watching({"above": 90, "within": "30d"}), [], [f"disk.{k}" for k in range(100)]
    monkeypatch.setattr(crossing, "crossing_of", lambda copy: checks.append((copy.count, copy.series)))
    for name in names:
        engine.process(make_batch(np.full(33, 50.0), ts=HOUR * np.arange(33), series=name))
    assert Counter(name for _, name in checks) == dict.fromkeys(names, 2)
    assert max(Counter(count for count, _ in checks).values()) <= 25


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("limit = 90", 'limit: expected a table such as { above = 90, within = "24h" }'),
        ('limit = { above = 9, below = 1, within = "1h" }', "limit: give exactly one of above and below"),
        ("limit = { above = 9 }", "limit.within"),
        ('limit = { above = 9, within = "soon" }', "limit.within: expected a whole number"),
        ("limit = { above = 9, within = 10081 }", "limit.within: expected from 1 to 10,080 steps"),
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
