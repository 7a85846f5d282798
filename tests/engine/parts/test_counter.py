"""Counters. Expected observations are the increases that each total was built from."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError

from tests.driving import make_engine, outputs, run

RATES = np.random.default_rng(0).poisson(60, 500).astype(float)
MINUTES = 60.0 * np.arange(500)


def restarting(at):
    totals = 5e6 + RATES.cumsum()
    totals[at:] = RATES[at:].cumsum()
    return totals


@pytest.mark.parametrize("ts", [MINUTES, None])
def test_a_counter_is_forecast_as_its_increases_would_be_across_a_restart(ts):
    counted = outputs(make_engine(counter=True), restarting(300), ts=ts)
    assert_array_equal(counted, outputs(make_engine(), RATES[1:], ts=None if ts is None else ts[1:]))


@pytest.mark.parametrize("step", ["auto", "1m"])
def test_an_increase_over_a_gap_is_spread_over_its_steps(step):
    minutes = np.array([0, 1, 2, 3, 6, *range(7, 20), 60, 61, 500, 501])
    found = outputs(make_engine(counter=True, step=step), 7.0 * minutes, ts=60.0 * minutes)
    assert found.value.tolist() == [7] * (len(minutes) - 1)


def test_a_second_reading_within_a_step_adds_to_it():
    seconds = np.array([0, 60, 120, 130, 180])
    assert outputs(make_engine(counter=True, step="1m"), seconds, ts=seconds).value.tolist() == [
        60,
        60,
        70,
        50,
    ]


def test_the_first_reading_is_accepted_once_and_survives_a_snapshot():
    engine, other = make_engine(counter=True), make_engine(counter=True)
    assert len(outputs(engine, [100], ts=[60])) == 0
    other.restore("s", engine.snapshot("s"))
    found = outputs(other, [100, 90, 130], ts=[60, 0, 120])
    assert (found.attrs["refused"], found.value.tolist()) == ({0: "duplicate", 1: "late"}, [30])


def test_buckets_of_the_last_total_give_each_buckets_increase():
    seconds = np.arange(0, 300, 20)
    engine = make_engine(counter=True, step="1m", bucket="last")
    assert outputs(engine, 2 * seconds, ts=seconds).value.tolist() == [120] * 3
    with pytest.raises(ValidationError, match='Use bucket = "last"'):
        make_engine(counter=True, step="1m", bucket="sum")


@pytest.mark.parametrize("was", [False, True])
def test_a_series_that_becomes_a_counter_or_stops_being_one_starts_again(was):
    old, new = make_engine(counter=was), make_engine(counter=not was)
    outputs(old, restarting(300)[:100])
    new.restore("s", old.snapshot("s"))
    assert_array_equal(outputs(new, [5, 9, 14]), outputs(make_engine(counter=not was), [5, 9, 14]))


@pytest.mark.parametrize("jump", ["restart", 1e7])
def test_without_the_key_one_huge_jump_is_not_taken_for_a_trend(jump):
    totals = restarting(300) if jump == "restart" else RATES.cumsum() + jump * (np.arange(500) >= 300)
    out = run(totals, ts=MINUTES)
    assert out.forecast[300] == pytest.approx(totals[300] + 60, abs=10)
    assert np.abs(out.error[301:401]).mean() < 1.3 * np.abs(out.error[200:300]).mean()
    assert (out.upper - out.lower)[320:].max() < 100
