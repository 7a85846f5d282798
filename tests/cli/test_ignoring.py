"""`--ignore` on the file commands."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.cli.conftest import forecast

MAINTENANCE = "2026-11-16T10:00/2026-11-16T12:00"


@pytest.fixture
def requests(tmp_path):
    """Two weeks of five-minute steps, and a day with a stop from 10:00 to 12:00 and an outage at 15:00."""
    ts = pd.date_range("2026-11-02", "2026-11-16 23:55", freq="5min")
    hours = np.asarray(ts.hour + ts.minute / 60)
    values = (1000 - 400 * np.cos(2 * np.pi * hours / 24)) * np.random.default_rng(0).normal(1, 0.03, len(ts))
    values[(ts.day == 16) & np.isin(ts.hour, (10, 11, 15))] = 0
    pd.DataFrame({"ts": ts, "value": values.round()}).to_csv(tmp_path / "requests.csv", index=False)
    return "requests.csv"


def test_with_the_maintenance_ignored_only_the_outage_is_flagged(run, requests):
    done = run("backtest", requests, "--ignore", MAINTENANCE, "--out", "out.csv", "--json")
    out = pd.read_csv("out.csv")
    assert len(out) == 15 * 288
    assert pd.to_datetime(out.ts[out.anomaly == 1], unit="ms").tolist() == [pd.Timestamp("2026-11-16 15:00")]
    assert json.loads(done.stdout)["series"][0]["observations"] == len(out) - 24
    assert "Ignored 24 values." in done.stderr


def test_a_forecast_does_not_follow_ignored_values(run, requests):
    flags = ("--until", "2026-11-16T12:00", "--ahead", 12, "--timezone", "Asia/Tokyo")
    assert forecast(run, requests, *flags)[0].forecast.max() < 700
    assert np.abs(forecast(run, requests, *flags, "--ignore", MAINTENANCE)[0].forecast - 1395).max() < 70


def test_a_total_is_ignored_if_any_of_it_is(run, requests):
    assert "Ignored 1 value." in forecast(run, requests, "--sum", "1d", "--ignore", MAINTENANCE)[1]


def test_a_span_that_covers_nothing_is_warned_of_and_a_bad_one_refused(run, requests):
    assert "--ignore covers no value" in forecast(run, requests, "--ignore", "2020-01-01/2020-01-02")[1]
    assert "must be after" in run("forecast", requests, "--ignore", "2020-01-02/2020-01-01", status=2).stderr
