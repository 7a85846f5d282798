"""A planner's files. The expected values are those that each was drawn with."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftercast import Client
from tests.cli.conftest import forecast
from tests.servers import wait_for

DAYS = pd.date_range("2024-01-01", "2024-07-28")
WITH_BOTH = ("--regressors", "promo,open")


@pytest.fixture
def shop(tmp_path):
    """The table of `shop.csv`, with its values. In the file they end with June."""
    rng, number = np.random.default_rng(0), np.arange(len(DAYS))
    promo = np.isin(number, np.add.outer([9, 30, 58, 80, 111, 140, 163, 186], range(5))).astype(int)
    is_open = 1 - np.isin(number, [45, 100, 150, 193])
    value = (100 + 60 * promo + rng.normal(0, 3, len(DAYS))).round() * is_open
    table = pd.DataFrame({"ts": DAYS, "value": value, "promo": promo, "open": is_open})
    table.assign(value=table.value.where(DAYS.month < 7)).to_csv(tmp_path / "shop.csv", index=False)
    return table


JULY = [100] * 4 + [160] * 5 + [100, 100, 0, 100, 100]


def test_promotions_and_closing_days_are_foreseen_once_they_are_named(run, shop):
    assert "--regressors promo,open" in forecast(run, "shop.csv", "--ahead", 14)[1]
    table, notes = forecast(run, "shop.csv", "--ahead", 14, *WITH_BOTH, "--explain")
    assert_allclose(table.forecast, JULY, atol=3)
    assert_allclose(table.filter(regex="effect|baseline").sum(axis=1), table.forecast)
    assert "warning" not in notes
    assert "'promo' from step 29" in forecast(run, "shop.csv", "--ahead", 30, *WITH_BOTH)[1]
    assert (
        "no column for the regressor 'price'"
        in run("forecast", "shop.csv", "--regressors", "price", status=1).stderr
    )


def test_the_plan_can_be_in_a_second_file_or_beyond_until(run, shop):
    expected = forecast(run, "shop.csv", "--ahead", 14, *WITH_BOTH)[0].forecast
    shop[DAYS.month < 7].to_csv("past.csv", index=False)
    shop.astype({"promo": bool}).to_csv("whole.csv", index=False)
    shop.drop(columns="value").iloc[::-1].to_parquet("plan.parquet")
    for arguments in (("past.csv", "--future", "plan.parquet"), ("whole.csv", "--until", "2024-07-01")):
        assert_allclose(forecast(run, *arguments, "--ahead", 14, *WITH_BOTH)[0].forecast, expected)
    assert (
        "plans no coming step"
        in run("forecast", "past.csv", "--future", "past.csv", *WITH_BOTH, status=1).stderr
    )
    assert "--regressors" in run("forecast", "past.csv", "--future", "plan.parquet", status=1).stderr


def test_a_second_file_names_its_series_as_the_first_does(run, shop):
    shops = pd.concat([shop.assign(store=1, item=2), shop.assign(store=2, item=1)])
    shops[shops.ts.dt.month < 7].to_csv("past.csv", index=False)
    shops[["ts", "item", "store", "promo"]].assign(promo=shops.store.to_numpy() - 1).to_csv(
        "plan.csv", index=False
    )
    table = forecast(run, "past.csv", "--future", "plan.csv", "--ahead", 1, *WITH_BOTH)[0]
    assert dict(zip(table.series, table.forecast, strict=True)) == pytest.approx(
        {"1/2": 100, "2/1": 160}, abs=5
    )
    shops[["ts", "promo"]].to_csv("plan.csv", index=False)
    assert "times repeat" in run("forecast", "past.csv", "--future", "plan.csv", *WITH_BOTH, status=1).stderr


def test_each_column_of_a_wide_table_gets_the_regressors(run, shop):
    wide = pd.read_csv("shop.csv").rename(columns={"value": "north"})
    wide.assign(south=2 * wide.north).to_csv("wide.csv", index=False)
    assert "--regressors promo,open" in forecast(run, "wide.csv")[1]
    table = forecast(run, "wide.csv", "--ahead", 14, *WITH_BOTH)[0]
    assert_allclose(table.forecast, [*JULY, *(2 * np.array(JULY))], atol=6)


def test_a_cell_that_is_no_number_is_rejected_by_name(run, shop):
    shop.astype({"promo": str}).assign(promo=lambda t: t.promo.mask(t.index == 50, "maybe")).to_csv(
        "odd.csv", index=False
    )
    assert (
        "bad_regressor: 1 row. Line 52: x.promo 'maybe' is not a number"
        in forecast(run, "odd.csv", *WITH_BOTH)[1]
    )


def test_a_backtest_scores_its_outlooks_with_the_regressors_that_followed(run, shop):
    report = json.loads(run("backtest", "shop.csv", "--ahead", "14d", "--json", *WITH_BOTH).stdout)
    assert report["overall"]["observations"] == 182
    assert max(distance["mae"] for distance in report["outlook"]["overall"]["distances"]) < 4


def test_a_published_file_gives_its_backtest_and_its_plan_survives_an_export(
    run, shop, redis_url, db, start_worker
):
    worker = start_worker(profile=[{"regressors": ["promo", "open"]}])
    published = run("publish", "shop.csv", *WITH_BOTH, "--redis", redis_url)
    assert "Sent 210 rows" in published.stdout
    assert "accepted 210 rows and rejected 0" in published.stderr
    expected = pd.read_csv(
        io.StringIO(run("backtest", "shop.csv", *WITH_BOTH, "--out", "-").stdout), dtype=str
    )
    wait_for(lambda: db.xlen("forecasts") == len(expected))
    assert [
        fields[b"forecast"].decode() for _, fields in db.xrange("forecasts")
    ] == expected.forecast.tolist()
    shop[:1].assign(series="other", price=1).to_csv("other.csv", index=False)
    assert (
        "ignores ['price']"
        in run("publish", "other.csv", "--regressors", "price", "--redis", redis_url).stderr
    )
    worker.stop()
    run("state", "export", "kept.state", "--redis", redis_url)
    db.flushall()
    run("state", "import", "kept.state", "--redis", redis_url)
    with Client(redis_url) as client:
        assert_allclose(client.outlook("shop", 14).forecast, JULY, atol=3)


def test_a_planner_who_has_always_been_right_is_followed_at_every_step(run, tmp_path):
    rng = np.random.default_rng(0)
    planned = np.append(rng.choice([500, 800], 36), [500, 800, 500, 500, 800, 500])
    value = np.append(planned[:36] + rng.normal(0, 10, 36).round(), [np.nan] * 6)
    months = pd.date_range("2022-01-01", periods=42, freq="MS")
    pd.DataFrame({"ts": months, "value": value, "f.planner": planned}).to_csv("own.csv", index=False)
    (tmp_path / "own.toml").write_text(
        '[[profile]]\nmodels = [{kind="default"}, {kind="external", name="planner"}]'
    )
    assert_allclose(
        forecast(run, "own.csv", "--ahead", 6, "--config", "own.toml")[0].forecast, planned[36:], atol=5
    )


@pytest.mark.parametrize("weekday", ["MON", "SAT", "SUN"])
def test_easter_is_foreseen_in_weeks_that_are_dated_by_any_day(run, tmp_path, weekday):
    """The peak is on Easter Saturday. A Monday dates the week after it, and the others the week before."""
    saturdays = pd.DatetimeIndex(
        [pd.Timestamp(year, 1, 1) + pd.offsets.Easter() for year in range(2019, 2026)]
    )
    weeks = pd.date_range("2019-01-01", "2025-06-01", freq=f"W-{weekday}")
    starts = weeks if weekday == "MON" else weeks - pd.Timedelta(days=6)
    peak = starts.searchsorted(saturdays - pd.Timedelta(days=1), "right") - 1
    truth = 1000 + 850 * np.isin(np.arange(len(weeks)), peak)
    value = truth + np.random.default_rng(0).normal(0, 30, len(weeks)).round()
    pd.DataFrame({"date": weeks, "value": value})[:-13].to_csv("weeks.csv", index=False)
    (tmp_path / "de.toml").write_text('[[profile]]\nholidays = "DE"')
    table, notes = forecast(run, "weeks.csv", "--ahead", 13, "--config", "de.toml", "--explain")
    assert_allclose(table.forecast, truth[-13:], rtol=0.04)
    assert_allclose(table["effect.holidays"], truth[-13:] - 1000, atol=60)
    assert "warning" not in notes
