"""The default bank's paths stay near the data. Expected values come from the formulas that make the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftercast.outlook.bank_path import bank_path
from tests.driving import feed, make_engine, path_of, run


@pytest.fixture(params=["path", "bank_path"])
def ahead(request):
    """The output's `path`, or the same steps from a profile whose horizon is 1."""

    def forecast(values, steps, ts=None, **profile):
        if request.param == "path":
            return np.array(path_of(run(values, ts=ts, horizon=steps, **profile)))
        engine = make_engine(**profile)
        feed(engine, values, ts=ts)
        return bank_path(engine.copy_of("s"), steps)

    return forecast


def wave(length, season, seed=0):
    noise = np.random.default_rng(seed).normal(0, 2, length)
    return 100 + 10 * np.sin(2 * np.pi * np.arange(length) / season) + noise


@pytest.mark.parametrize("sign", [1, -1])
def test_a_young_series_that_turns_sharply_stays_near_its_range(ahead, sign):
    night = sign * (2000 + 9000 * ((np.arange(14) - 7) / 7) ** 2 + 40 * 2.0 ** np.arange(-7, 7))
    path = ahead(night, 48, season=48)
    assert np.abs(path - night.mean()).max() < 1.5 * np.ptp(night)


@pytest.mark.parametrize("spike", [1000, -800, 1e9])
@pytest.mark.parametrize("season", [1, 12])
def test_a_spike_is_not_repeated(ahead, season, spike):
    for length in (5, 7, 8, 12, 13, 14, 20, 24, 25, 30, 36, 60):
        for since in (0, 1, 2):
            y = wave(length + since, 12, seed=length)
            y[length - 1] = spike
            allowed = 30 if length > 7 else 50  # The first few values rise, and pass for a trend.
            allowed = max(allowed, 5 + np.abs(ahead(y[: length - 1], 27, season=season) - 100).max())
            assert np.abs(ahead(y, 26, season=season)[1:] - 100).max() < allowed, (length, since)


def test_a_jump_is_followed(ahead):
    y = wave(65, 12) + 900 * (np.arange(65) >= 60)
    assert ahead(y, 12).mean() == pytest.approx(1000, rel=0.1)


def test_a_line_goes_on(ahead):
    assert_allclose(ahead(3.0 * np.arange(60), 100), 3.0 * np.arange(60, 160), rtol=0.02)


def test_a_peak_that_comes_every_season_is_kept():
    y = wave(288 * 6, 288) + 500 * (np.arange(288 * 6) % 288 == 200)
    seen = 288 * 5 + 150
    assert path_of(run(y[:seen], horizon=60, season=288))[50] > 400


def test_the_season_outlives_a_gap_that_empties_the_history(ahead):
    hours = np.r_[np.arange(240), 24_000 + np.arange(2)]
    y = 100 + 50 * np.sin(2 * np.pi * hours / 24)
    assert np.ptp(ahead(y, 24, ts=3600.0 * hours, step="1h")) > 60


def test_ten_thousand_steps_stay_within_reach_of_the_range():
    rng = np.random.default_rng(0)
    for length in (3, 6, 10, 25, 60, 400):
        for y in (rng.normal(size=length).cumsum().cumsum(), 1.1 ** np.arange(length), rng.pareto(1, length)):
            engine = make_engine(season=4)
            feed(engine, y)
            path, reach = bank_path(engine.copy_of("s"), 10_080)[1:], 4 * np.ptp(y)
            assert y.min() - reach <= path.min() <= path.max() <= y.max() + reach


def test_a_listed_model_keeps_its_own_path_beside_the_default_bank():
    # Each step goes far past the range, and yet none is wild.
    y, models = 1.2 ** np.arange(100), [{"kind": "default"}, {"kind": "ar", "p": 2, "d": 1}]
    (both,), (alone,) = (run(y, models=m, horizon=4).results.traces for m in (models, models[1:]))
    assert_allclose(both.forecasts[..., -1], alone.forecasts[..., 0], rtol=0)


@pytest.mark.parametrize("seed", range(4))
def test_two_years_of_sales_that_end_after_the_yearly_peak_keep_their_level(ahead, seed):
    months = np.arange(49)
    shape = np.array([0.86, 0.86, 0.96, 0.99, 1.02, 1.01, 1.02, 1.02, 0.98, 1.02, 1.03, 1.23])
    sales = (1000 + 5 * months) * shape[months % 12] + np.random.default_rng(seed).normal(0, 10, 49)
    assert_allclose(ahead(sales[:25], 24, season=12), sales[25:], rtol=0.12)
