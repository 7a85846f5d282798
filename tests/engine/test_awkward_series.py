"""Series that break forecasters, each through the default profile."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from tests.driving import combine, feed, make_batch, make_engine, run, seasonal_series

AFTER = {"kind": "after"}


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def weights_of(out):
    return np.array(list(out.weights.values())).T[1:]


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


@pytest.mark.parametrize("season", [1, 12, 24])
def test_a_constant_is_forecast_exactly_and_a_change_is_followed(season):
    out = run([7.0] * 100 + [8.0] * 10, season=season)
    assert_array_equal(out.forecast[:100], 7.0)
    assert 7 < out.forecast[100] < 8.2
    assert out.forecast[-1] == pytest.approx(8, abs=0.1)
    assert_allclose(weights_of(out).sum(axis=1), 1)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_few_values_each_get_a_forecast(count):
    out = run([3.0, 4, 2, 5, 4][:count], season=12)
    assert np.isfinite([out.forecast, out.lower, out.upper]).all()


def test_zeros_are_forecast_as_zeros():
    assert_array_equal(run(np.zeros(300), season=12).forecast, 0)


def test_an_intermittent_series_is_forecast_about_as_well_as_by_its_mean():
    regular = np.array([0, 0, 0, 5, 0, 0, 0, 0, 2] * 40)
    rng = np.random.default_rng(0)
    for values in (regular, (rng.random(2000) < 0.1) * rng.integers(1, 9, 2000)):
        assert rmse(run(values).error[100:]) < 1.05 * values[100:].std()


def test_a_repeating_pattern_is_learned_exactly():
    assert np.abs(run(np.tile(np.arange(1, 13), 20), season=12).error[-60:]).max() < 0.01


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("season", [1, 7, 12, 24, 100, 288])
def test_one_huge_spike_is_soon_forgotten(season, seed):
    values = 10 + noise(1500, seed)
    values[300] = 1e6
    out = run(values, season=season)
    assert np.abs(out.forecast[320:] - 10).max() < 5
    assert (out.upper - out.lower)[350:].max() < 15


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("season", [1, 12, 24, 288])
def test_a_lasting_jump_is_followed_within_five_steps(season, seed):
    out = run(np.repeat([10, 1000], [300, 900]) + noise(1200, seed), season=season)
    assert np.abs(out.forecast[304:] - 1000).max() < 30


@pytest.mark.parametrize("factor", [1e-12, 1e15])
def test_scale_changes_neither_the_forecasts_nor_the_weights(factor):
    values = seasonal_series(400, 12)
    plain, scaled = run(values, season=12), run(values * factor, season=12)
    assert_allclose(scaled.forecast / factor, plain.forecast, rtol=1e-9)
    assert_allclose(weights_of(scaled), weights_of(plain), atol=1e-7)


@pytest.mark.parametrize("season", [1, 12])
def test_a_large_offset_keeps_a_narrow_interval(season):
    out = run(1e9 + np.random.default_rng(0).uniform(-0.001, 0.001, 600), season=season)
    widths = (out.upper - out.lower)[20:]
    assert 0.001 < widths.min() < widths.max() < 0.01


@pytest.mark.parametrize("value", [0.0, -5.0])
def test_multiplicative_and_log_models_sleep_after_a_value_that_is_not_positive(value):
    values = seasonal_series(200, 12)
    values[150] = value
    out = run(values, season=12, models=[{"kind": "default"}, {"kind": "ses", "alpha": 0.5, "log": True}])
    del out.each["events"]  # It sleeps unless it expects one.
    sleeping = {name for name, forecasts in out.each.items() if np.isnan(forecasts[151:163]).all()}
    assert sleeping == {name for name in out.each if name.endswith("_mul") or "log" in name}
    assert np.isfinite([forecasts[[150, 170]] for forecasts in out.each.values()]).all()
    assert np.abs(out.error[160:]).max() < 15


def test_a_short_random_walk_with_a_long_season_is_about_as_good_as_naive():
    walks = [100 + noise(124, seed).cumsum() for seed in range(30)]
    ratios = [rmse(run(walk, season=52).error[1:]) / rmse(np.diff(walk)) for walk in walks]
    assert np.mean(ratios) < 1.06
    assert max(ratios) < 1.15


def test_a_long_season_adds_nothing_to_the_state_or_output_of_short_ones():
    values, alone = seasonal_series(3000, 12), make_engine(season=12)
    beside = Driver(EngineSettings(profile=[{"match": "long", "season": 1440}, {"season": 12}]))
    numbers = beside.process(make_batch(np.repeat(values, 2), series=["long", "s"] * 3000)).numbers
    assert_array_equal(numbers[1::2], feed(alone, values).results.numbers)
    assert beside.snapshot("s") == alone.snapshot("s")


@pytest.mark.parametrize("missing", [5, 10 * 8766 + 7])
def test_the_phase_holds_across_a_gap(missing):
    hours = np.arange(600) + missing * (np.arange(600) >= 500)
    values = 50 + 20 * np.sin(2 * np.pi * hours / 24) + 0.3 * noise(600)
    assert np.abs(run(values, ts=3600.0 * hours).error[500:]).max() < 3


def test_a_weekly_pattern_in_hourly_data_is_learned():
    hours = np.arange(24 * 7 * 10)
    values = 100 + 30 * (hours % 24 >= 9) * (hours // 24 % 7 < 5) + noise(len(hours))
    assert rmse(run(values, season=24).error[-168:]) < 1.6


def test_a_source_that_was_best_for_long_is_left_within_a_hundred_steps():
    y, late = noise(100_100), np.arange(100_100) >= 100_000
    sources = {"a": y + np.where(late, 3, 0.1) * noise(len(y), 1), "b": y + noise(len(y), 2)}
    weight = combine(AFTER, y, sources).weights["a"]
    assert weight[99_999] > 0.99
    assert weight[-1] < 0.05


@pytest.mark.parametrize("wild", [slice(0, None), slice(150, None), slice(150, 151)])
def test_a_source_that_says_1e30_is_ignored_from_its_next_step(wild):
    y = 10 + noise(300)
    sources = {"a": y + 0.1 * noise(300, 1), "b": y + noise(300, 2), "c": y + noise(300, 3)}
    sources["a"][wild] = 1e30
    out = combine(AFTER, y, sources)
    assert np.abs(out.error[wild.start + 1 :]).max() < 5
    assert out.upper[-1] - out.lower[-1] < 20


@pytest.mark.parametrize("before", [np.full(300, 10.0), [10.0]], ids=["a constant", "one value"])
def test_the_interval_narrows_after_a_spike_that_nothing_could_measure(before):
    out = run([*before, 1e6, *(10 + noise(200))])
    assert (out.upper - out.lower)[-100:].max() < 20


@pytest.mark.parametrize("flat", [2000, 50_000])
def test_the_interval_widens_again_after_a_long_flat_stretch(flat):
    values = np.concatenate([noise(300), np.zeros(flat), noise(110, 1)])
    out = run(values)
    assert np.mean(((out.lower[:-1] <= values[1:]) & (values[1:] <= out.upper[:-1]))[-100:]) > 0.6
