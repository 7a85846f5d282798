"""Local clocks and steps by the month. Expected times come from pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from aftercast.entries.zones import transitions
from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import feed, make_engine, outputs, seconds_of


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "America/Sao_Paulo", "Australia/Lord_Howe", "Asia/Kolkata"]
)
def test_a_zones_table_has_its_offsets(zone):
    times = pd.date_range("1975", "2035", freq="437min", tz="UTC", unit="us")
    starts, offsets = transitions(zone)
    found = offsets[np.searchsorted(starts, times.asi8, "right") - 1]
    assert_array_equal(found, times.tz_convert(zone).tz_localize(None).asi8 - times.asi8)


def test_an_unknown_zone_is_refused_with_a_near_name():
    with pytest.raises(ValidationError, match="did you mean 'Europe/Berlin'"):
        make_engine(timezone="berlin")


@pytest.mark.parametrize("frequency", ["h", "15min"])
@pytest.mark.parametrize(
    ("zone", "change"), [("Europe/Berlin", "2024-03-31"), ("America/New_York", "2024-11-03")]
)
def test_the_season_keeps_to_the_local_clock_through_a_change(zone, change, frequency):
    change = pd.Timestamp(change, tz=zone)
    times = pd.date_range(change - pd.Timedelta(days=21), change + pd.Timedelta(days=7), freq=frequency)
    values = 20 + 80 * times.hour.isin(range(8, 18)) + np.random.default_rng(0).normal(0, 2, len(times))
    before, engine = times < change, make_engine(timezone=zone)
    earlier = feed(engine, values[before], ts=seconds_of(times[before]))
    outlook = compute_outlook(engine.copy_of("s"), Request(int((~before).sum())))
    later = feed(engine, values[~before], ts=seconds_of(times[~before]))
    assert_array_equal(outlook.ts, later.ts)
    assert_array_equal(later.target_ts[:-1], later.ts[1:])
    assert_array_equal(later.error[1:], later.value[1:] - later.forecast[:-1])
    assert np.abs(later.error).mean() < 1.15 * np.abs(earlier.error[-len(later.error) :]).mean()
    assert np.abs(outlook.forecast - later.value).max() < 20
    assert_array_equal(engine.copy_of("s").past_times(100), 1000 * later.ts[-100:])


@pytest.mark.parametrize("frequency", ["D", "W-MON", "MS"])
def test_longer_steps_stay_at_local_midnight(frequency):
    times = pd.date_range(
        "2022-01-01", periods=400 if frequency == "D" else 60, freq=frequency, tz="Europe/Berlin"
    )
    engine = make_engine(timezone="Europe/Berlin")
    out = feed(engine, np.ones(len(times)), ts=seconds_of(times))
    assert_array_equal(out.target_ts[6:-1], out.ts[7:])
    assert_array_equal(engine.copy_of("s").past_times(len(times)), 1000 * out.ts)


def test_a_counter_keeps_its_rate_through_both_changes():
    times = pd.date_range("2024-03-20", "2024-11-05", freq="30min", tz="Europe/Berlin")
    engine = make_engine(counter=True, timezone="Europe/Berlin")
    assert set(outputs(engine, 5.0 * np.arange(len(times)), ts=seconds_of(times)).value) == {5}


def on_weekdays(times):
    return times.map(pd.offsets.BDay().rollback)


MONTHLY = {
    "1st and 15th": (pd.date_range("2015-01-01", periods=144, freq="SMS"), "0.5mo", 24),
    "15th and last": (pd.date_range("2015-01-15", periods=144, freq="SME"), "0.5mo", 24),
    "15th and last, on weekdays": (
        on_weekdays(pd.date_range("2015-01-15", periods=144, freq="SME")),
        "0.5mo",
        24,
    ),
    "last weekday": (pd.date_range("2018-01-01", periods=72, freq="BME"), "1mo", 12),
    "first weekday": (pd.date_range("2018-01-01", periods=72, freq="BMS"), "1mo", 12),
    "last weekday of a quarter": (pd.date_range("2005-01-01", periods=60, freq="BQE"), "1q", 4),
    "fortnights": (pd.date_range("2018-01-01", periods=72, freq="14D"), "2w", 1),
}


@pytest.mark.parametrize(("times", "step", "season"), MONTHLY.values(), ids=MONTHLY)
def test_steps_by_the_month_are_inferred_with_their_days(times, step, season):
    values, engine = 100 + 30 * np.sin(2 * np.pi * np.arange(len(times)) / season), make_engine()
    out = feed(engine, values[:-20], ts=seconds_of(times[:-20]))
    assert (engine.describe("s").step, engine.describe("s").season) == (step, season)
    assert_array_equal(out.target_ts[12:-1], out.ts[13:])
    outlook = compute_outlook(engine.copy_of("s"), Request(20))
    assert_array_equal(outlook.ts, 1000 * seconds_of(times[-20:]))
    assert_allclose(outlook.forecast, values[-20:], atol=3)
    assert_allclose(engine.copy_of("s").past_times(30), 1000 * out.ts[-30:], atol=2 * 86_400e6, rtol=0)
