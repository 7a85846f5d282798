"""Shapes that anyone can continue by eye. What is expected is each shape's own formula, without its noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftercast import Forecaster


def noise(count, size=1.0):
    return np.random.default_rng(count).normal(0, size, count)


def learned(values, freq, start="2021-01-01"):
    frame = pd.DataFrame({"series": "s", "value": values})
    if freq:
        frame["ts"] = pd.date_range(start, periods=len(frame), freq=freq)
    forecaster = Forecaster()
    return forecaster, forecaster.update_frame(frame)


def outlook(values, freq, ahead, **start):
    return learned(values, freq, **start)[0].outlook("s", ahead).to_frame()


def test_an_exact_line_goes_on_exactly_however_far():
    assert_allclose(outlook(np.arange(1.0, 12, 2), "MS", 3).forecast, [13, 15, 17])
    assert_allclose(outlook(np.arange(1.0, 12, 2), "D", 10_080).forecast, 13 + 2 * np.arange(10_080))


@pytest.mark.parametrize("freq", ["D", "h", "MS", "5min", None])
@pytest.mark.parametrize(("first", "slope"), [(1, 2), (7.3, -0.1), (1e9, 3)])
def test_the_next_step_of_an_exact_line_is_exact_at_every_age(freq, first, slope):
    line = first + slope * np.arange(601.0)
    steps = learned(line[:-1], freq, "1970-01-01")[1]
    assert_allclose(steps.forecast[2:], line[3:], rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize("freq", ["D", "h", "MS"])
def test_models_that_wake_do_not_throw_a_nearly_exact_line(freq):
    line = 1 + 2.0 * np.arange(61)
    steps = learned(line[:-1] + noise(60, 0.01), freq)[1]
    assert_allclose(steps.forecast[5:], line[6:], atol=0.3)


def test_growth_compounds():
    mean = 1000 * 1.06 ** np.arange(60)
    assert_allclose(outlook(mean[:48] * (1 + noise(48, 0.005)), "MS", 12).forecast, mean[48:], rtol=0.04)


def test_a_running_total_whose_rate_grows_never_falls():
    rates = 2 * np.exp(np.arange(910) / 245)
    total = np.random.default_rng(0).poisson(rates[:730]).cumsum()
    steps = outlook(total, "D", 180)
    assert steps.forecast.iloc[-1] == pytest.approx(total[-1] + rates[730:].sum(), rel=0.12)
    assert (np.diff(steps.forecast) >= 0).all()
    assert steps.lower[1:].min() >= total[-1]


def test_a_leak_that_began_a_week_ago_goes_on():
    days = np.arange(35 * 288) / 288
    mean = 2000 + 100 * np.maximum(days - 21, 0)
    steps = outlook(mean[: 28 * 288] + noise(28 * 288, 10), "5min", "7d")
    assert_allclose(steps.forecast, mean[28 * 288 :], atol=100)


def test_a_disk_goes_on_filling_for_a_month():
    mean = 58 + np.arange(44 * 288) / 288
    steps = outlook(mean[: 14 * 288] + noise(14 * 288, 0.03), "5min", "30d")
    assert_allclose(steps.forecast, mean[14 * 288 :], atol=1)
    assert steps.lower.min() > 71


def test_growth_goes_on_beyond_four_times_the_history_and_the_band_widens():
    mean = 10 + np.arange(630.0)
    steps = outlook(mean[:30] + noise(30, 0.1), "D", 600)
    assert_allclose(steps.forecast, mean[30:], rtol=0.15)
    assert (steps.upper - steps.lower).iloc[-1] > 2 * (steps.upper - steps.lower)[119]


@pytest.mark.parametrize(
    ("pattern", "repeats", "freq", "spread"),
    [
        (50 + 20 * np.sin(2 * np.pi * np.arange(5) / 5), 100, "h", 1),
        ([60] * 3 + [10] * 32, 288, "min", 0.5),
        ([100] * 3 + [140] * 3 + [20] * 3, 30, "D", 2),
        ([82, 74, 90, 100, 110, 130, 160, 155, 115, 96, 84, 140], 6, None, 2.5),
    ],
    ids=["a five-hour wave", "a job every 35 minutes", "a nine-day rota", "a cycle without times"],
)
def test_a_period_goes_on(pattern, repeats, freq, spread):
    past = np.tile(pattern, repeats) + noise(len(pattern) * repeats, spread)
    assert_allclose(outlook(past, freq, 2 * len(pattern)).forecast, np.tile(pattern, 2), atol=2 + spread)


def test_a_daily_christmas_spike_comes_again():
    days = pd.date_range("2021-11-01", "2024-12-31")
    spike = (days.month == 12) & (days.day >= 20) & (days.day <= 23)
    mean = np.where(days.day_of_week > 4, 260, 200) * np.where(spike, 5, 1)
    steps = outlook(mean[:-45] * (1 + noise(len(days) - 45, 0.05)), "D", 45, start=days[0])
    assert_allclose(steps.forecast, mean[-45:], rtol=0.12)


def test_a_weekly_christmas_peak_comes_again():
    weeks = pd.date_range("2021-09-12", "2024-12-22", freq="W")
    mean = 1000 + 1800 * np.exp(-(((weeks.day_of_year.to_numpy() - 357) / 5) ** 2))
    steps = outlook(mean[:-12] + noise(len(weeks) - 12, 50), "W", 12, start=weeks[0])
    assert_allclose(steps.forecast, mean[-12:], rtol=0.15)


@pytest.mark.parametrize("growth", [1.25, 4])
def test_a_month_that_is_a_third_over_does_not_drag_the_outlook_down(growth):
    months = np.arange(48)
    mean = 10_000 * growth ** (months / 42) * (1 + 0.1 * np.sin(2 * np.pi * months / 12))
    past = mean[:42] * (1 + noise(42, 0.02))
    past[-1] *= 0.3
    assert_allclose(outlook(past, "MS", 6).forecast[1:], mean[43:], rtol=0.1)
