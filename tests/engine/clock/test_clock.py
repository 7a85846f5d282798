"""The time contract. Calendar expectations come from pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.engine.state.header import TICK
from tests.driving import feed, make_batch, make_engine, run, seasonal_series


def seconds(index):
    return index.as_unit("s").asi8


@pytest.mark.parametrize(
    ("start", "frequency", "step", "season"),
    [
        ("2024-01-01", "1s", "1s", 3600),
        ("2024-01-01", "15s", "15s", 5760),
        ("2024-01-01", "5min", "5m", 288),
        ("2024-01-01", "h", "1h", 24),
        ("2024-01-01", "D", "1d", 7),
        ("2024-01-01", "2D", "2d", 1),
        ("2024-01-07", "W", "1w", 52),
        ("2020-01-01", "28D", "4w", 1),
        ("2019-11-01", "MS", "1mo", 12),
        ("1899-10-31", "ME", "1mo", 12),
        ("1956-01-01", "QS", "1q", 4),
        ("1999-03-31", "QE", "1q", 4),
        ("1875-01-01", "YS", "1y", 1),
        ("1601-12-31", "YE", "1y", 1),
    ],
)
def test_step_and_season_are_inferred(start, frequency, step, season):
    times = seconds(pd.date_range(start, periods=41, freq=frequency, unit="s"))
    engine = make_engine()
    out = feed(engine, np.arange(40.0), ts=times[:-1])
    assert (engine.describe("s").step, engine.describe("s").season) == (step, season)
    assert_array_equal(out.ts, times[:-1] * 1000)
    assert np.isnan(out.target_ts[0])
    assert_array_equal(out.target_ts[3:], times[4:] * 1000)
    assert np.isfinite(out.forecast).all()


def test_a_monthly_series_on_the_28th_stays_on_the_28th():
    times = seconds(pd.date_range("2021-01-01", periods=16, freq="MS") + pd.Timedelta(days=27))
    assert_array_equal(run(np.ones(15), ts=times[:-1]).target_ts[1:], times[2:] * 1000)


@pytest.mark.parametrize("seed", range(5))
def test_jitter_costs_nothing(seed):
    values, times = seasonal_series(400, 24), 1.7e9 + 3600.0 * np.arange(400)
    jitter = np.random.default_rng(seed).uniform(-720, 720, 400)
    assert_array_equal(run(values, ts=times + jitter).forecast, run(values, ts=times).forecast)


def test_a_gap_among_the_first_spacings_does_not_mislead():
    engine = make_engine()
    feed(engine, np.ones(12), ts=3600.0 * np.array([0, 5, 6, 7, 9, *range(10, 17)]))
    assert engine.describe("s").step == "1h"


def test_a_lasting_change_of_step_is_followed():
    engine = make_engine()
    feed(engine, np.ones(100), ts=np.cumsum([3600.0] * 30 + [300.0] * 70))
    assert (engine.describe("s").step, engine.describe("s").season) == ("5m", 288)


def test_an_extra_observation_within_a_step_is_learned_and_keeps_the_phase():
    hours = np.sort([*range(300), 200.2])
    out = run(50 + 10 * (np.floor(hours) % 24 == 3), ts=3600 * hours)
    assert out.n[-1] == 301
    assert np.abs(out.error[-90:]).max() < 0.5


def test_without_ts_nothing_is_inferred_from_arrival():
    engine, batch = make_engine(), make_batch(np.arange(20.0))
    batch.arrival = 1.7e12 + 1000.0 * (np.arange(20) // 2)
    numbers = engine.process(batch).numbers
    assert_array_equal(numbers[:, 0], batch.arrival)
    assert_array_equal(numbers[:, 2], np.arange(1, 21))
    assert np.isnan(numbers[:, 3]).all()
    assert (engine.describe("s").step, engine.describe("s").season) == ("", 1)


def test_a_set_step_gives_the_season_and_the_first_target():
    engine = make_engine(step="1mo")
    out = feed(engine, [1.0], ts=[pd.Timestamp("2024-01-31").timestamp()])
    assert out.target_ts[0] == pd.Timestamp("2024-02-29").timestamp() * 1000
    assert engine.describe("s").season == 12


def test_duplicate_and_late_entries_are_refused_and_change_nothing():
    out = run([1, 2, 99, 98, 3], ts=[0, 60, 60, 30, 120])
    assert {row: refusal.reason for row, refusal in out.results.refused.items()} == {
        2: "duplicate",
        3: "late",
    }
    assert "1970-01-01T00:01:00Z" in out.results.refused[3].message
    assert_array_equal(out.results.numbers[[0, 1, 4]], run([1, 2, 3], ts=[0, 60, 120]).results.numbers)


@pytest.mark.parametrize(("step", "jitter"), [(45, 0.05), (90, 0.5), (240, 2), (420, 2), (540, 2)])
def test_jitter_does_not_hide_an_unusual_step(step, jitter):
    engine, times = (
        make_engine(),
        step * np.arange(200) + np.random.default_rng(0).uniform(-jitter, jitter, 200),
    )
    out = feed(engine, np.ones(200), ts=times)
    assert_allclose((out.target_ts - out.ts)[6:], 1000 * step, atol=1)


def test_a_producer_that_runs_slow_keeps_its_season():
    rng = np.random.default_rng(0)
    times = np.cumsum(3612 + rng.uniform(-2, 2, 3000))
    values = 50 + 20 * np.sin(2 * np.pi * times / 86_400) + rng.normal(0, 1, 3000)
    engine = make_engine()
    feed(engine, values, ts=times)
    assert engine._table[0][0][TICK] == pytest.approx((times[-1] - times[0]) / 3600 + 1, abs=1)
