"""Holidays and days of the month. Dates come from pandas and dateutil, and values from their formulas."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar
from pydantic import ValidationError

from aftercast.engine.settings import EngineSettings
from aftercast.outlook.calendar import context_of
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from aftercast.stream.storage.stored_settings import pack_settings, unpack_settings
from tests.driving import feed, make_engine, seconds_of

DAYS = pd.date_range("2015-01-05", "2019-12-31")
FEDERAL = USFederalHolidayCalendar().holidays("2015", "2020")


def usual(times, seed=0):
    shape = 100 + 4 * times.day_of_week + 20 * np.sin(times.hour * np.pi / 12)
    return shape.to_numpy() + np.random.default_rng(seed).normal(0, 2, len(times))


def learn(times, values, until, **profile):
    """The output up to a date, and the outlook of the rest."""
    engine, seen = make_engine(**profile), times < until
    out = feed(engine, values[seen], ts=seconds_of(times[seen]))
    return out, compute_outlook(engine.copy_of("s"), Request(int((~seen).sum())))


@pytest.mark.parametrize("offset", [0, -100], ids=["positive", "signed"])
def test_a_moving_feast_is_learned_foreseen_and_does_not_spoil_the_next_week(offset):
    mondays = DAYS.isin(pd.to_datetime([easter(year) + timedelta(1) for year in range(2015, 2020)]))
    values = usual(DAYS) * np.where(mondays, 0.4, 1) + offset
    out, outlook = learn(DAYS, values, "2019-04-01", holidays="DE")
    met = np.flatnonzero(mondays)
    assert np.abs(out.error[met[3]]) < 12
    assert np.abs(out.error[met[:4, None] + [1, 7]]).max() < 8
    coming = slice(len(out.error), len(out.error) + 30)
    assert_allclose(outlook.forecast[:30], values[coming], atol=14)
    assert outlook.forecast[met[4] - len(out.error)] < 55 + offset


def test_a_holiday_that_is_new_to_the_series_is_taken_to_be_like_the_others():
    days = DAYS[:360]
    out, _ = learn(days, usual(days) * np.where(days.isin(FEDERAL), 0.5, 1), days[-1], holidays="US")
    assert np.abs(out.error[days[:-1].isin(FEDERAL[FEDERAL > "2015-05-01"])]).max() < 8


def test_hourly_values_follow_a_holiday_and_forget_it():
    hours = pd.date_range("2015-04-01", "2015-09-20", freq="h")
    values = usual(hours) * np.where(hours.normalize().isin(FEDERAL), 0.5, 1)
    errors, unaware = (
        pd.Series(np.abs(learn(hours, values, hours[-1], holidays=holidays)[0].error), hours[:-1])
        for holidays in ("US", ())
    )
    for day in ("2015-09-07", "2015-09-08", "2015-09-14"):
        assert errors[day].mean() < min(2.8, 0.8 * unaware[day].mean()), day


def test_a_series_that_has_no_entries_on_holidays_skips_them():
    days = DAYS[(DAYS.day_of_week < 5) & ~DAYS.isin(FEDERAL)]
    out, outlook = learn(days, usual(days), "2019-06-01", holidays="US")
    assert_array_equal(out.target_ts[40:-1], out.ts[41:])
    assert_array_equal(outlook.ts, 1000 * seconds_of(days[len(out.ts) :]))


@pytest.mark.parametrize("models", [[{"kind": "default"}], [{"kind": "ses", "alpha": 0.3}]], ids=str)
def test_listed_dates_share_an_effect(models):
    dates = [date(2015, 3, 4), date(2015, 5, 6), "2015-08-05"]
    values = 100 + 80.0 * DAYS.isin(pd.to_datetime(dates)) + np.random.default_rng(0).normal(0, 1, len(DAYS))
    _, outlook = learn(DAYS[:220], values[:220], "2015-08-01", holidays=dates, models=models)
    assert_allclose(outlook.forecast, values[208:220], atol=6)


@pytest.mark.parametrize("effect", [150, 15])
@pytest.mark.parametrize("end", ["is_month_start", "is_month_end"])
def test_an_effect_of_a_months_first_or_last_day_needs_no_setting(end, effect):
    special = getattr(DAYS, end)
    values = usual(DAYS) + effect * special
    out, outlook = learn(DAYS[:800], values[:800], DAYS[730])
    assert np.abs(out.error[180:][special[180:730]]).mean() < 3 + 0.08 * effect
    assert np.abs(out.error[180:][~special[180:730]]).mean() < 1.9
    assert_allclose(outlook.forecast, values[730:800], atol=8 + 0.12 * effect)


def test_the_year_of_daily_values_is_learned():
    pattern = np.random.default_rng(1).normal(0, 10, 364)
    out, _ = learn(DAYS, usual(DAYS) + np.resize(pattern, len(DAYS)), DAYS[-1])
    assert np.abs(out.error[-364:]).mean() < 0.5 * np.abs(pattern).mean()


@pytest.mark.parametrize(
    ("holidays", "message"),
    [
        ("XX", "no holidays are known for the country 'XX'"),
        ("US-XX", "US has no region 'XX'; it has AK"),
        ("Germany", 'expected a country such as "DE"'),
        (["2024-02-30"], "day .*range"),
        (["1800-01-01"], "not in the years 1950 to 2100"),
        (5, "expected a country"),
    ],
)
def test_bad_holidays_are_refused(holidays, message):
    with pytest.raises(ValidationError, match=message):
        make_engine(holidays=holidays)


def test_effects_outlive_a_change_of_the_list_and_the_setting_can_be_stored():
    settings = EngineSettings(profile=[{"holidays": ["US-CA", date(2019, 3, 1)]}])
    assert unpack_settings(pack_settings(settings), "state") == settings
    values, old = usual(DAYS) * np.where(DAYS == "2015-07-03", 0.5, 1), make_engine(holidays="US")
    feed(old, values[:540], ts=seconds_of(DAYS[:540]))
    new = make_engine(**settings.profile[0].model_dump(include={"holidays"}))
    new.restore("s", old.snapshot("s"))
    assert compute_outlook(new.copy_of("s"), Request(7)).forecast[-1] < 75  # 4 July 2016.


@pytest.mark.parametrize(
    ("frequency", "season", "daily"),
    [
        ("D", "auto", True),
        ("D", 1, True),
        ("D", 30, True),
        ("h", 7, False),
        ("7D", 7, False),
        (None, 7, True),
    ],
)
def test_the_calendar_follows_from_the_step_and_not_from_the_season(frequency, season, daily):
    times, engine = (
        pd.date_range("2015-01-01", periods=740, freq=frequency or "D"),
        make_engine(season=season),
    )
    values = 100 + 60 * times.is_month_end + np.random.default_rng(0).normal(0, 2, len(times))
    out, copy = feed(engine, values, ts=seconds_of(times) if frequency else None), engine.copy_of("s")
    assert (context_of(copy).long_season == 364) == (daily and copy.layout.season == 7)
    assert copy.layout.daily == daily
    if frequency == "D":
        assert np.abs(out.error[times.is_month_end][-6:]).max() < 12
        assert len(copy.record().values) == len(times)
