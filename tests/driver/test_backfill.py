"""Backfill. What is expected is the output of a series that was given everything in order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aftercast.driver.backfill import Backfiller
from aftercast.driver.driver import Driver
from aftercast.engine.settings import EngineSettings
from aftercast.entries.output import format_results
from tests.driving import make_batch, outputs, seasonal_series

VALUES = seasonal_series(700, 24)
HOURS = 1.7e9 // 3600 * 3600 + 3600.0 * np.arange(700)


class Live:
    def __init__(self, max_series=10, **profile):
        self.settings = EngineSettings(profile=[profile], max_series=max_series)
        self.engine = Driver(self.settings)

    def feed(self, values, ts, rows):
        return outputs(self.engine, values[rows], ts=None if ts is None else ts[rows])

    def backfill(self, values, ts, rows):
        history = make_batch(values[rows], ts=None if ts is None else ts[rows])
        return Backfiller(self.settings, self.engine).backfill(history, lambda: None)


def check(values, ts, history, live, **profile):
    """Backfills a part of the history, then all of it twice. Returns what the first whole one said."""
    series, whole = Live(**profile), Live(**profile)
    series.feed(values, ts, live)
    if "counter" not in profile and "bucket" not in profile:
        series.backfill(values, ts, np.arange(len(values))[history][-50:])
    done, stored = series.backfill(values, ts, history), series.engine.snapshot("s")
    series.backfill(values, ts, history)
    assert series.engine.snapshot("s") == stored
    rows = np.union1d(np.arange(len(values))[history], np.arange(len(values))[live])
    batch = make_batch(values[rows], ts=None if ts is None else ts[rows])
    assert done.latest.latest() == format_results(batch, whole.engine.process(batch)).latest()
    rest = slice(rows[-1] + 1, None)
    after = series.feed(values, ts, rest)
    assert len(after) > 5
    assert_array_equal(after, whole.feed(values, ts, rest))
    return done


PROFILES = [
    {},
    {"horizon": 3, "detail": True},
    {"counter": True},
    {"grace": "3h"},
    {"grace": "3h", "counter": True},
]


@pytest.mark.parametrize("profile", PROFILES, ids=str)
@pytest.mark.parametrize(
    ("history", "live"),
    [
        (slice(400), slice(400, 600)),
        (slice(400), slice(400, 405)),
        (slice(300), slice(400, 600)),
        (slice(450), slice(400, 600)),
    ],
    ids=["adjoining", "young", "apart", "overlapping"],
)
def test_a_series_ends_as_if_it_had_seen_the_history_first(history, live, profile):
    done = check(VALUES.cumsum() if "counter" in profile else VALUES, HOURS, history, live, **profile)
    assert (done.refused, done.forgot) == ({}, False)


@pytest.mark.parametrize("counter", [False, True])
@pytest.mark.parametrize("live", [slice(0), slice(400, 401), slice(300, 350)], ids=["none", "one", "within"])
def test_the_history_may_be_all_or_nearly_all_that_there_is(live, counter):
    check(VALUES.cumsum() if counter else VALUES, HOURS, slice(400), live, counter=counter)


@pytest.mark.parametrize("counter", [False, True])
def test_without_times_the_history_goes_first_and_only_once(counter):
    check(
        VALUES.cumsum() if counter else VALUES, None, slice(400), slice(400, 600), season=24, counter=counter
    )


@pytest.mark.parametrize("grace", [0, "4h"])
@pytest.mark.parametrize(
    "history", [slice(300), slice(400), slice(450)], ids=["apart", "adjoining", "overlapping"]
)
@pytest.mark.parametrize(
    "keys", [{"bucket": "sum"}, {"bucket": "mean"}, {"bucket": "last", "counter": True}], ids=str
)
def test_events_are_backfilled_into_buckets(keys, history, grace):
    values, ts = VALUES.cumsum() if "counter" in keys else VALUES, HOURS - HOURS[0]
    check(values, ts, history, slice(400, 601), step="4h", grace=grace, **keys)


def test_months_gaps_jitter_and_wild_values_are_all_put_back_in_place():
    months = pd.date_range("1960-01-31", periods=200, freq="ME", unit="s").asi8.astype(float)
    check(VALUES[:200], months, slice(100), slice(100, 180))
    values, ts = VALUES.copy(), HOURS + np.random.default_rng(0).uniform(-200, 200, 700)
    values[500:504] = 1e6
    check(values, ts, slice(400), np.r_[400:450, 470:600])


def test_a_held_entry_can_still_be_withdrawn():
    ts = HOURS.copy()
    ts[599] += 86_400
    check(VALUES, ts, slice(400), slice(400, 600))


def test_a_file_may_fill_a_hole_and_its_values_replace_the_series_own():
    check(VALUES, HOURS, slice(200, 300), np.r_[0:200, 300:600])
    series = Live()
    series.feed(VALUES, HOURS, slice(20))
    series.backfill(-VALUES, HOURS, slice(5, 7))
    assert np.flatnonzero(series.engine.copy_of("s").record().values < 0).tolist() == [5, 6]


def test_live_values_older_than_the_state_keeps_are_reported_as_forgotten():
    values, hours, series = seasonal_series(1000, 24), 3600.0 * np.arange(1000), Live()
    series.feed(values, hours, slice(100, None))
    kept = len(series.engine.copy_of("s").record().values)
    assert series.backfill(values, hours, slice(100)).forgot
    assert series.engine.describe("s").n == 100 + kept
    assert not series.backfill(values, hours, slice(400)).forgot
    assert series.engine.describe("s").n == 1000


@pytest.mark.parametrize("timed", [True, False])
def test_a_few_rows_under_an_old_series_warn_of_what_it_forgets(timed):
    values, hours, series = seasonal_series(1000, 24), 3600.0 * np.arange(1000) if timed else None, Live()
    series.feed(values, hours, slice(None))
    assert series.backfill(values, hours, slice(980, 990)).forgot


def test_a_history_without_one_usable_row_changes_nothing():
    series = Live(step="1h", bucket="sum")
    assert len(series.backfill(VALUES, None, slice(10)).refused) == 10
    assert "s" not in series.engine
    series.feed(VALUES, HOURS, slice(None))
    stored = series.engine.snapshot("s")
    series.backfill(VALUES, None, slice(10))
    assert series.engine.snapshot("s") == stored


def test_a_counter_in_buckets_may_have_closed_none_yet():
    check(
        VALUES.cumsum(), HOURS - HOURS[0], slice(400), slice(400, 402), step="4h", bucket="last", counter=True
    )


def test_repeated_times_and_a_full_partition_are_refused_by_row():
    series = Live(max_series=1)
    assert list(series.backfill(VALUES, HOURS, [0, 1, 1, 2]).refused) == [2]
    series.engine.remove("s")
    outputs(series.engine, [1], series="other")
    refused = series.backfill(VALUES, HOURS, slice(3)).refused
    assert [refusal.reason for refusal in refused.values()] == ["series_limit"] * 3


def test_a_series_over_its_tolerance_stays_so():
    series = Live(tolerance={"mae": 0.01})
    series.feed(VALUES, HOURS, slice(400, 450))
    series.backfill(VALUES, HOURS, slice(400))
    assert series.engine.count_over_tolerance() == 1
    assert series.engine.process(make_batch(VALUES[450:], ts=HOURS[450:])).alerts == []


def test_a_wild_value_after_a_gap_among_the_first_live_ones_keeps_its_time():
    values, ts = VALUES.copy(), HOURS + 7200 * (np.arange(700) >= 206)
    values[206] = 1e6
    check(values, ts, slice(0, 200), slice(200, 300))
