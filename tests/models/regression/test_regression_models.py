"""The lag regression and recurring events. Expected values come from NumPy's least squares, and formulas."""

import numpy as np
import pytest

from tests.driving import run


def test_the_regression_is_as_good_as_least_squares_on_the_true_lags():
    noise, changes = np.random.default_rng(0).normal(size=6000), np.zeros(6000)
    for t in range(168, 6000):
        changes[t] = 0.4 * changes[t - 1] - 0.2 * changes[t - 24] + 0.35 * changes[t - 168] + noise[t]
    lags = np.column_stack([np.roll(changes, lag) for lag in (1, 24, 168)])[-2000:]
    best = np.sqrt(np.linalg.lstsq(lags, changes[-2000:])[1][0] / 2000)
    values = 1000 + changes.cumsum()
    out = run(values, season=24)
    assert np.std((values - out.each["lags"])[-2000:]) < 1.01 * best
    assert np.std(out.error[-2000:]) < 1.03 * best


def job(days, season, on):
    """20, and 220 for a few steps from ten o'clock on the days that are `on`."""
    day, step = np.divmod(np.arange(days * season), season)
    busy = (season * 10 // 24 <= step) & (step < season * 10 // 24 + 5) & on(day)
    return 20 + 200 * busy + np.random.default_rng(0).normal(0, 2, len(day))


@pytest.mark.parametrize("season", [288, 1440])
def test_a_daily_job_is_foreseen_from_its_fourth_day(season):
    assert np.abs(run(job(7, season, lambda day: day >= 0), season=season).error[3 * season :]).max() < 20


@pytest.mark.parametrize(
    "on", [lambda day: day % 7 == 2, lambda day: day % 7 < 5], ids=["weekly", "weekdays"]
)
def test_a_job_on_some_days_is_foreseen_on_those_alone(on):
    assert np.abs(run(job(35, 288, on), season=288).error[21 * 288 :]).max() < 20


def test_a_job_that_has_stopped_is_soon_not_expected():
    assert np.abs(run(job(20, 288, lambda day: day < 10), season=288).error[18 * 288 :]).max() < 20


def test_the_week_of_minute_data_is_learned():
    pattern = np.random.default_rng(1).normal(0, 10, 10_080)
    values = 100 + np.resize(pattern, 3 * 10_080) + np.random.default_rng(0).normal(0, 1, 3 * 10_080)
    assert np.abs(run(values, season=1440).error[-5000:]).mean() < 2
