import json
import weakref

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from aftercast.driver.driver import Driver
from aftercast.engine.profile import Profile
from aftercast.engine.settings import EngineSettings
from tests.driving import feed, make_batch, make_engine, path_of, run, seasonal_series

Y = seasonal_series(400, 12)


def test_error_is_the_value_less_the_last_forecast():
    out = run(Y, season=12)
    assert np.isnan(out.error[0])
    assert_array_equal(out.error[1:], Y[1:] - out.forecast[:-1])


def test_recent_errors_are_plain_means_then_exponentially_weighted():
    def recent(x):
        return pd.Series([x[:100].mean(), *x[100:]]).ewm(alpha=0.01, adjust=False).mean().iloc[-1]

    out = run(Y, season=12)
    errors = out.error[1:]
    assert out.mae[50] == pytest.approx(np.abs(errors[:50]).mean())
    assert out.mae[-1] == pytest.approx(recent(np.abs(errors)))
    assert out.rmse[-1] == pytest.approx(recent(errors**2) ** 0.5)
    assert out.mase[-1] == pytest.approx(recent(np.abs(errors)) / recent(np.abs(np.diff(Y))))


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("noise", ["standard_normal", "standard_exponential", "standard_cauchy"])
def test_the_interval_settles_at_its_level(level, noise):
    values = getattr(np.random.default_rng(0), noise)(10_000)
    out = run(values, level=level)
    assert np.mean((out.lower[:-1] <= values[1:]) & (values[1:] <= out.upper[:-1])) == pytest.approx(
        level, abs=0.01
    )


def test_each_horizon_has_its_own_interval():
    walk = np.random.default_rng(0).standard_normal(5000).cumsum()
    out = run(walk, models=[{"kind": "naive"}], horizon=9, keep_all=True)
    (trace,) = out.results.traces
    assert_allclose(
        np.nanmean(trace.upper - trace.lower, axis=0), 2 * 1.96 * np.sqrt(np.arange(1, 10)), rtol=0.2
    )
    assert_array_equal(trace.combined[9:, 8, 0], walk[:-9])
    assert path_of(out)[0] == out.forecast[-1]


def test_a_longer_horizon_and_shadow_rules_leave_the_published_numbers_alone():
    more = run(Y, season=12, horizon=5, shadow=[{"kind": "mean"}])
    assert_array_equal(more.results.numbers, run(Y, season=12).results.numbers)
    assert_array_equal(more.shadow["mean"], run(Y, season=12, rule={"kind": "mean"}).made)


def test_detail_lists_each_models_forecast_and_weight():
    out = run(Y, season=12, detail=True)
    models = json.loads(out.results.models[-1])
    awake = [m for m in models.values() if m["forecast"] != "NaN"]
    assert sum(m["weight"] * m["forecast"] for m in awake) == pytest.approx(out.forecast[-1])
    assert max(models, key=lambda name: models[name]["weight"]) == out.results.leader[-1]
    assert {"forecast": "NaN", "weight": 0.0} in json.loads(out.results.models[0]).values()


def test_an_entry_without_a_value_revises_the_forecast():
    bank = [{"kind": "naive"}, {"kind": "external", "name": "a"}]
    out = run([10, np.nan, 13], outside={"a": [np.nan, 14, np.nan]}, models=bank, rule={"kind": "mean"})
    assert_array_equal([out.n, out.forecast, out.error], [[1, 1, 2], [10, 12, 13], [np.nan, np.nan, 1]])


def test_entries_that_cannot_be_served_are_refused_and_make_no_series():
    engine = Driver(EngineSettings(profile=[{"match": "a*"}], max_series=1))
    batch = make_batch([np.nan, 1, 2, 3, 4], series=["a0", "a1", "b", "a2", "a1"], outside={"x": [1.0]})
    reasons = {row: refusal.reason for row, refusal in engine.process(batch).refused.items()}
    assert reasons == {0: "no_value", 2: "no_profile", 3: "series_limit"}
    assert engine.names() == ["a1"]


def test_the_first_matching_profile_serves_a_series():
    engine = Driver(EngineSettings(profile=[{"match": "cpu.*", "season": 3}, {"season": 5}]))
    engine.process(make_batch([1, 1], series=["cpu.a\nb", "disk"]))
    assert [engine.describe(name).season for name in engine.names()] == [3, 5]


def test_a_diverged_model_is_reset_and_counted():
    engine = make_engine(models=[{"kind": "naive"}, {"kind": "ses", "alpha": [0.2, 0.4]}])
    feed(engine, Y[:20])
    block, layout = engine._table[0]
    block[layout.tops[1].states[0] + 1], block[layout.tops[2].states[0] + 1] = 1e30, np.nan
    out = feed(engine, Y[20:100])
    assert np.abs(out.error).max() < 20
    assert engine.take_totals().model_resets == 2
    assert all(np.isfinite(model.forecast) for model in engine.describe("s").models)


def test_the_view_of_a_series_is_its_last_output():
    engine = make_engine()
    out = feed(engine, Y, ts=3600.0 * np.arange(len(Y)))
    view = engine.describe("s")
    for field in (
        "n",
        "ts",
        "value",
        "target_ts",
        "forecast",
        "lower",
        "upper",
        "error",
        "mae",
        "rmse",
        "mase",
    ):
        assert getattr(view, field) == getattr(out, field)[-1], field
    assert_array_equal(engine.survey().summaries, [[view.mae, view.rmse, view.mase, view.coverage, 0]])


def test_a_removed_series_starts_again():
    engine = make_engine(season=12)
    first = feed(engine, Y)
    engine.remove("s")
    assert "s" not in engine
    assert_array_equal(feed(engine, Y).results.numbers, first.results.numbers)


@pytest.mark.parametrize(
    ("profile", "named"),
    [
        ({"season": 0}, "season"),
        ({"step": "soon"}, "step"),
        ({"horizon": 101}, "horizon"),
        ({"models": []}, "at least one model"),
        ({"models": [{"kind": "sess"}]}, "did you mean 'ses'"),
        ({"models": [{"kind": "naive"}, {"kind": "ses", "alpha": [0.5, 2]}]}, "models.1.alpha"),
        ({"models": [{"kind": "ses", "alpha": 0.5, "alfa": 1}]}, "models.0.alfa"),
        ({"models": [{"kind": "ses", "alpha": [0.5, 0.5]}]}, r"ses\(alpha=0.5\) is listed twice"),
        ({"models": [{"kind": "arma", "p": list(range(48)), "q": list(range(12))}]}, "limit is 500"),
        ({"rule": {"kind": "after", "forgetting": 0}}, "rule.forgetting"),
    ],
)
def test_a_bad_profile_is_refused_by_name(profile, named):
    with pytest.raises(ValidationError, match=named):
        Profile(**profile)


def test_a_listed_model_may_share_a_name_with_a_built_in_one():
    bank = [{"kind": "default"}, {"kind": "arma"}, {"kind": "external", "name": "steady"}]
    out = run(Y, models=bank, outside={"steady": Y + 1})
    assert_array_equal(out.each["default.arma"], run(Y).each["arma"])
    assert_array_equal(out.each["arma"], run(Y, models=bank[1:2]).each["arma"])
    assert_array_equal(out.each["steady"], Y + 1)


def test_a_fleet_that_learns_its_season_lets_its_first_blocks_go():
    engine, names = make_engine(), [f"s{number}" for number in range(300)]
    engine.process(make_batch(np.ones(300), series=names, ts=np.zeros(300)))
    first = weakref.ref(engine._table[150][0].base)
    for hour in range(1, 8):
        engine.process(make_batch(np.arange(300.0), series=names, ts=np.full(300, 3600.0 * hour)))
    assert first() is None
    assert [engine.describe(name).value for name in names] == list(range(300))
