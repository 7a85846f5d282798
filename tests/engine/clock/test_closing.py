"""Closing times. Expected times come from pandas' date ranges, and values from their formulas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aftercast.outlook.compute import compute_outlook
from aftercast.outlook.request import Request
from tests.driving import feed, make_engine, outputs, seconds_of


def opening(frequency, weeks, days=range(5), hours=((0, 24),), start="2024-01-03"):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(weeks=weeks), freq=frequency)
    hour = times.hour + times.minute / 60
    return times[times.day_of_week.isin(days) & np.any([(a <= hour) & (hour <= b) for a, b in hours], axis=0)]


def demand(times, seed=0):
    shape = 100 + 15 * times.day_of_week + 40 * np.cos(times.hour + times.minute / 60)
    return shape.to_numpy() + np.random.default_rng(seed).normal(0, 2, len(times))


def wrong_targets(times, out):
    return times[1:][out.target_ts[:-1] != 1000 * seconds_of(times)[1:]]


PATTERNS = {
    "weekdays": opening("D", 30),
    "Friday and Saturday off": opening("D", 30, days=[6, 0, 1, 2, 3]),
    "Sunday off": opening("D", 30, days=range(6)),
    "office hours": opening("h", 9, hours=[(9, 16)]),
    "nights off": opening("30min", 7, days=range(7), hours=[(6, 22)]),
    "trading with a lunch break": opening("min", 5, hours=[(9.5, 11.5), (13, 15)]),
}


@pytest.mark.parametrize("times", PATTERNS.values(), ids=PATTERNS)
def test_the_target_the_forecast_and_the_outlook_go_to_the_next_opening(times):
    values, engine = demand(times), make_engine()
    seen = int(np.searchsorted(times, times[-1] - pd.Timedelta(days=5)))
    out = feed(engine, values[:seen], ts=seconds_of(times[:seen]))
    assert wrong_targets(times[:seen], out).max() < times[0] + pd.Timedelta(days=22)
    late = slice(seen * 3 // 4, None)
    assert_array_equal(out.error[1:][late], (values[1:seen] - out.forecast[:-1])[late])
    assert np.abs(out.error[late]).mean() < 2.3  # Repeating last week would give 2.26.
    outlook = compute_outlook(engine.copy_of("s"), Request(len(times) - seen))
    assert_array_equal(outlook.ts, 1000 * seconds_of(times[seen:]))
    assert np.abs(outlook.forecast - values[seen:]).mean() < 3.5
    assert outlook.forecast[0] == out.forecast[-1] == engine.describe("s").forecast


def test_a_duration_ahead_holds_only_the_open_steps():
    times, engine = opening("D", 10, start="2024-01-05"), make_engine()
    feed(engine, demand(times), ts=seconds_of(times))
    for ahead, steps in (("1d", 1), ("7d", 5), ("14d", 10)):
        assert len(compute_outlook(engine.copy_of("s"), Request.parse(ahead))) == steps


@pytest.mark.parametrize("days", [1, 6, 17, 40])
@pytest.mark.parametrize("open_days", [range(5), range(7)], ids=["weekdays", "always"])
def test_an_outage_is_not_a_closing_time_and_does_not_end_one(open_days, days):
    times, start = opening("h", 16, days=open_days), pd.Timestamp("2024-02-06 10:00")
    times = times[(times < start) | (times >= start + pd.Timedelta(days=days))]
    wrong = wrong_targets(times, feed(make_engine(), demand(times), ts=seconds_of(times)))
    assert wrong[wrong > "2024-01-25"].tolist() == [times[times > start][0]]


@pytest.mark.parametrize("missing", [0.05, 0.3, 0.6])
@pytest.mark.parametrize("frequency", ["D", "h"])
def test_values_that_are_missing_at_random_seldom_close_anything(frequency, missing):
    times = opening(frequency, 200 if frequency == "D" else 20, days=range(7))
    times = times[np.random.default_rng(0).random(len(times)) > missing]
    out = feed(make_engine(step=f"1{frequency.lower()}"), demand(times), ts=seconds_of(times))
    assert np.mean(out.target_ts - out.ts > pd.Timedelta(1, frequency).total_seconds() * 1000) < 0.05


@pytest.mark.parametrize("frequency", ["D", "h"])
def test_a_shop_that_starts_to_open_on_sundays_is_followed(frequency):
    times, change = opening(frequency, 20, days=range(7), hours=[(0, 11)]), pd.Timestamp("2024-03-01")
    times = times[(times.day_of_week < 6) | (times > change)]
    out = feed(make_engine(), demand(times), ts=seconds_of(times))
    assert out.n[-1] == len(times)
    assert wrong_targets(times, out).max() < change + pd.Timedelta(days=22)


def test_batches_and_restarts_change_nothing():
    times = PATTERNS["office hours"]
    values, seconds, engine, found = demand(times), seconds_of(times), make_engine(horizon=3), []
    for rows in np.array_split(np.arange(len(times)), 90):
        found.append(outputs(engine, values[rows], ts=seconds[rows]))
        engine, before = make_engine(horizon=3), engine
        engine.restore("s", before.snapshot("s"))
    assert_array_equal(pd.concat(found), outputs(make_engine(), values, ts=seconds))


def test_coverage_counts_only_intervals_that_were_published():
    times, engine = PATTERNS["weekdays"].delete([60, 100]), make_engine()
    out = feed(engine, demand(times), ts=seconds_of(times))
    on_time = out.target_ts[:-1] == out.ts[1:]
    on_time[0] = True  # The first forecast has no target, since the step is not yet known.
    inside = (out.lower[:-1] <= out.value[1:]) & (out.value[1:] <= out.upper[:-1])
    totals = engine.take_totals()
    assert (totals.scored, totals.covered) == (on_time.sum(), inside[on_time].sum())
