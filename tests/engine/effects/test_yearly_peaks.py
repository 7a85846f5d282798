"""Yearly peaks. The expected values are the series' own means, without their noise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aftercast.compiled.checked import checked_mode
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import feed, make_engine, seconds_of


def daily(first, last, factor=5.0, years=range(2000, 2030)):
    """Higher at weekends, and by the factor from 20 to 23 December."""
    days = pd.date_range(first, last)
    peak = (days.month == 12) & (days.day >= 20) & (days.day <= 23) & days.year.isin(years)
    return pd.Series(np.where(days.day_of_week > 4, 260.0, 200.0) * np.where(peak, factor, 1), days)


def learn(mean, **profile):
    y = mean.to_numpy() * np.random.default_rng(0).normal(1, 0.02, len(mean))
    return (engine := make_engine(**profile)), feed(engine, y, ts=seconds_of(mean.index))


def outlook_after(mean, steps, **profile):
    return compute_outlook(learn(mean[:-steps], **profile)[0].copy_of("s"), Request(steps))


@pytest.mark.parametrize("factor", [5, 0.3])
@pytest.mark.parametrize("first", ["2022-11-01", "2019-03-01"])
def test_a_peak_or_a_dip_comes_again_on_its_dates_across_a_leap_day(first, factor):
    mean = daily(first, "2025-01-10", factor)
    assert_allclose(outlook_after(mean, 330).forecast, mean[-330:], rtol=0.1)


def test_the_next_step_expects_it_and_it_is_no_anomaly():
    mean = daily("2021-11-01", "2025-01-10")
    _, out = learn(mean)
    assert_allclose(out.forecast[-41:-1], mean[-40:], rtol=0.1)
    assert not out.anomaly[-40:].any()


@pytest.mark.parametrize("years", [[2023], [2021, 2022]], ids=["once", "no longer"])
def test_a_peak_that_did_not_come_every_year_is_not_expected(years):
    mean = daily("2021-11-01", "2025-01-10", years=years)
    assert_allclose(outlook_after(mean, 45).forecast, mean[-45:], rtol=0.1)


def test_spikes_that_meet_by_chance_are_no_peaks():
    mean = daily("2021-01-01", "2024-12-31", 1)
    spiky = mean * np.where(np.random.default_rng(1).random(len(mean)) < 0.08, 5, 1)
    engine, _ = learn(spiky[:-366])
    times, ticks = (copy := engine.copy_of("s")).coming(366)
    assert np.isnan(copy.effects(times, ticks)[:, 0]).all()


def test_a_week_gets_the_days_of_the_peak_that_fall_in_it():
    """The peak was split between two weeks in three years, and lies whole in one in the fourth."""
    mean = daily("2020-06-01", "2024-01-20").resample("W-TUE").mean()[1:-1]
    outlook = outlook_after(mean, 10)
    assert np.abs(outlook.forecast - mean[-10:]).sum() < 0.25 * (mean[-10:] - mean.median()).sum()
    assert ((outlook.lower < mean[-10:]) & (mean[-10:] < outlook.upper)).all()


def test_a_series_below_zero_gets_an_amount():
    mean = daily("2021-11-01", "2025-01-10").clip(upper=1000) - 400
    assert_allclose(outlook_after(mean, 45).forecast, mean[-45:], atol=70)


def test_it_works_beside_holidays_and_on_a_local_clock():
    mean = daily("2021-11-01", "2025-01-10").tz_localize("Europe/Berlin")
    outlook = outlook_after(mean, 45, timezone="Europe/Berlin", holidays="DE")
    assert_allclose(outlook.forecast, mean[-45:], rtol=0.15)


def test_it_stays_within_its_cells():
    mean = daily("2021-10-01", "2024-01-20").resample("W").mean()[1:-1]
    engine, out = learn(mean)
    stored = learn(mean[:-6])[0].snapshot("s")
    with checked_mode():
        (again := make_engine()).restore("s", stored)
        checked = feed(again, out.value[-6:], ts=seconds_of(mean.index[-6:]))
    assert_allclose(checked.forecast, out.forecast[-6:])
    assert checked.forecast.max() > 2 * mean.median() < engine.copy_of("s").record().values.max()


def test_a_peak_that_starts_early_is_not_counted_twice():
    mean = daily("2021-11-01", "2025-01-10")
    mean["2024-12-18":"2024-12-19"] *= 5
    assert_allclose(learn(mean)[1].forecast[-23:-1], mean[-22:], rtol=0.1)


def test_a_date_that_fell_on_a_closed_day_goes_by_the_days_beside_it():
    days = pd.bdate_range("2021-11-01", "2025-01-10")
    mean = pd.Series(np.where((days.month == 12) & (days.day >= 12) & (days.day <= 22), 180.0, 100.0), days)
    assert_allclose(outlook_after(mean, 30).forecast, mean[-30:], rtol=0.1)
