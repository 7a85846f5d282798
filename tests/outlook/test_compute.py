"""The outlook's contract, and its sense on simulated series whose truth is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import OutlookError, Request
from tests.driving import make_batch, make_engine, seasonal_series
from tests.test_conformance import AWKWARD

LEVELS = (0.01, 0.02, 0.025, 0.1, 0.25, 0.333, 0.5, 0.75, 0.9, 0.975, 0.99)
DAY = 10 * np.sin(2 * np.pi * np.arange(24) / 24)


def copy_after(values, **profile):
    """Hourly values, of which NaN ones are never sent."""
    values, engine = np.array(values, float), make_engine(**profile)
    present = np.flatnonzero(~np.isnan(values))
    engine.process(make_batch(values[present], ts=3600.0 * present))
    return engine.copy_of("s")


def outlook_after(values, ahead, **profile):
    return compute_outlook(copy_after(values, **profile), Request.parse(ahead, LEVELS))


def table(outlook):
    return np.column_stack([outlook.forecast, outlook.lower, outlook.upper, *outlook.quantiles.values()])


HARD = AWKWARD | {
    "one value": [5],
    "two values": [5, 6],
    "a constant": [7] * 100,
    "negative": -seasonal_series(100, 24),
    "after ten years": [*seasonal_series(100, 24), *[np.nan] * 87_600, 3],
    "mostly missing": np.where(np.arange(2000) % 50 < 8, seasonal_series(2000, 24), np.nan),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize(
    "profile",
    [{}, {"season": 1, "level": 0.999}, {"season": 4, "level": 0.5, "models": [{"kind": "drift"}]}],
    ids=["default", "no season", "own model"],
)
def test_it_is_finite_and_in_order_and_starts_with_what_was_published(name, profile):
    copy = copy_after(HARD[name], **profile)
    outlook, view = compute_outlook(copy, Request.parse(300, LEVELS)), copy.view
    assert np.isfinite(table(outlook)).all()
    tail = (1 - outlook.level) / 2
    by_level = [*outlook.quantiles.items(), (tail, outlook.lower), (1 - tail, outlook.upper)]
    assert (np.diff([column for _, column in sorted(by_level, key=lambda pair: pair[0])], axis=0) >= 0).all()
    assert_array_equal(outlook.quantiles[0.5], outlook.forecast)
    assert_array_equal(
        [*table(outlook)[0, :3], outlook.ts[0]], [view.forecast, view.lower, view.upper, view.target_ts]
    )


def test_a_step_is_the_same_however_much_else_is_asked_for():
    copy = copy_after(seasonal_series(500, 24))
    before = copy.block.copy()
    short, long = (
        compute_outlook(copy, Request.parse(*asked)) for asked in ((13, [0.333]), (10_080, LEVELS))
    )
    assert_array_equal(short.quantiles[0.333], long.quantiles[0.333][:13])
    assert_array_equal(copy.block, before)
    assert np.abs(long.forecast - copy.view.value).max() < 100


@pytest.mark.parametrize("factor", [2.0**-200, 2.0**200])
def test_it_scales_with_the_data(factor):
    y = seasonal_series(300, 24)
    assert_allclose(table(outlook_after(y * factor, 48)) / factor, table(outlook_after(y, 48)), rtol=1e-6)


def test_a_large_level_costs_no_digits():
    outlook = outlook_after(1e9 + np.random.default_rng(0).normal(0, 1e-3, 300), 48)
    widths = (outlook.upper - outlook.lower) / (2 * 1.96e-3)
    assert 0.8 < widths.min() < widths.max() < 2.5


def test_a_constant_stays_and_sparse_counts_have_a_median_of_zero():
    assert (table(outlook_after([7] * 100, 50)) == 7).all()
    sparse = table(outlook_after(np.random.default_rng(0).poisson(0.2, 500), 50))[1:]
    assert sparse.min() == 0
    assert sparse[:, 0].max() < 0.05
    assert sparse[:, 2].min() > 0.7


@pytest.mark.parametrize("missing", [0, 0.2])
def test_it_finds_the_day_and_the_weekend_and_the_noise(missing):
    rng, hours = np.random.default_rng(0), np.arange(168 * 9)
    truth = 50 + np.resize(DAY, len(hours)) - 20 * (hours // 24 % 7 > 4)
    y = np.where(
        (rng.random(len(hours)) < missing) & (hours % 168 < 160) & (hours > 24),
        np.nan,
        truth + rng.normal(size=len(hours)),
    )
    outlook = outlook_after(y[:-168], "7d")
    assert np.abs(outlook.forecast - truth[-168:]).mean() < 0.8
    width = np.mean(outlook.quantiles[0.9] - outlook.quantiles[0.1])
    assert 0.9 < width / (2 * norm.ppf(0.9)) < 1.7  # It cannot know that the level will hold all week.


def test_the_bands_hold_their_share_of_random_walks():
    walks = np.random.default_rng(0).normal(size=(150, 240)).cumsum(axis=1)
    outlooks = np.array([table(outlook_after(y[:200], 40, season=1)) for y in walks])
    below = (walks[:, 200:, None] < outlooks[..., 3:]).mean(axis=(0, 1))
    assert_allclose(below, LEVELS, atol=0.07)


def test_a_young_series_stays_near_what_it_has_seen():
    y = 5000 + 400 * DAY[:14]
    assert np.abs(outlook_after(y, 48).forecast - y.mean()).max() < 2 * np.ptp(y)


def test_a_profile_with_its_own_models_gets_their_path_and_an_honest_band():
    y = 50 + np.resize(DAY, 480) + np.random.default_rng(0).normal(0, 0.3, 480)
    outlook = outlook_after(y[:432], 48, models=[{"kind": "naive"}, {"kind": "drift"}], rule={"kind": "mean"})
    assert_allclose(outlook.forecast, y[431] + np.arange(1, 49) * (y[431] - y[0]) / 431 / 2, rtol=1e-12)
    assert np.mean((outlook.lower < y[432:]) & (y[432:] < outlook.upper)) > 0.85


def test_a_series_that_has_had_only_outside_forecasts_has_none():
    engine = make_engine(models=[{"kind": "external", "name": "a"}])
    engine.process(make_batch([np.nan], outside={"a": [1.0]}))
    with pytest.raises(OutlookError, match="no value yet"):
        compute_outlook(engine.copy_of("s"), Request(3))


@pytest.mark.parametrize(("length", "after"), [(30, 0), (300, 1), (300, 30), (3000, 1000)])
@pytest.mark.parametrize("spike", [1e6, -1e6])
def test_a_one_off_spike_is_neither_repeated_nor_feared(length, after, spike):
    y = np.random.default_rng(0).normal(10, 1, length + 1 + after)
    y[length] = spike
    outlook = outlook_after(y, 48, season=12)
    assert np.abs(outlook.forecast[1:] - 10).max() < 2.5
    assert (outlook.upper - outlook.lower)[1:].max() < 15


def test_a_spike_that_comes_every_day_is_forecast():
    y = np.random.default_rng(0).normal(10, 1, 24 * 6) + 200 * (np.arange(24 * 6) % 24 == 9)
    forecast = outlook_after(y, 24).forecast
    assert forecast[9] == pytest.approx(210, rel=0.1)
    assert np.delete(forecast, 9).max() < 15


def test_a_jump_that_has_lasted_is_followed():
    y = np.random.default_rng(0).normal(10, 1, 330) + 90 * (np.arange(330) >= 300)
    assert outlook_after(y, 24).forecast.min() > 85


@pytest.mark.parametrize("noise", [0, 0.3])
def test_a_series_that_runs_down_is_not_expected_to_soar(noise):
    y = np.linspace(100, 1, 100) + np.random.default_rng(0).uniform(-noise, noise, 100)
    outlook = outlook_after(y, 8)
    assert outlook.forecast[1:].max() < 2
    assert outlook.upper.max() < 20


def test_a_series_that_has_gone_negative_has_no_floor():
    y = [*np.random.default_rng(0).normal(50, 1, 100), -500]
    assert (outlook_after(y, 5, models=[{"kind": "naive"}]).forecast == -500).all()
