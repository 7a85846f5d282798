"""Entries far ahead. What is expected is the output of a series that never had the wrong or lost ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.driving import make_batch, make_engine, outputs, seasonal_series

VALUES = seasonal_series(200, 12)
PLAN = [{"kind": "default"}, {"kind": "external", "name": "a"}]


def with_stray(step, at, ahead, values=VALUES):
    seconds = 1.7e9 + step * np.arange(len(values))
    return np.insert(values, at, 777), np.insert(seconds, at, seconds[at] + ahead), seconds


@pytest.mark.parametrize("keys", [{}, {"counter": True}, {"horizon": 5}], ids=str)
@pytest.mark.parametrize(("step", "ahead"), [(1, 28_800), (1, 9), (60, 28_800), (3600, 7200), (3600, 86_400)])
@pytest.mark.parametrize("at", [3, 6, 7, 150])
def test_a_lone_entry_far_ahead_costs_two_right_entries_and_leaves_no_trace(at, step, ahead, keys):
    right = VALUES.cumsum() if "counter" in keys else VALUES
    values, times, seconds = with_stray(step, at, ahead, right)
    engine, unharmed = make_engine(**keys), make_engine(**keys)
    found = outputs(engine, values, ts=times)
    assert found.attrs["refused"] == {at + 1: "late", at + 2: "late"}
    expected = outputs(unharmed, np.delete(right, [at, at + 1]), ts=np.delete(seconds, [at, at + 1]))
    assert_array_equal(found.drop(at - ("counter" in keys)), expected)
    assert repr(engine.describe("s")) == repr(unharmed.describe("s"))


@pytest.mark.parametrize("at", [0, 1])
def test_among_the_first_entries_it_is_known_by_its_arrival(at):
    values, times, seconds = with_stray(60, at, 28_800)
    batch = make_batch(values, ts=times)
    batch.arrival = 1000 * np.insert(seconds, at, seconds[at])
    assert list(make_engine().process(batch).refused) == [at + 1, at + 2]


def test_a_clock_that_is_always_ahead_loses_nothing():
    batch = make_batch(VALUES, ts=1.7e9 + 60.0 * np.arange(200))
    expected = make_engine().process(batch).numbers
    batch.arrival = batch.ts / 1000 - 8 * 3_600_000
    assert_array_equal(make_engine().process(batch).numbers, expected)


@pytest.mark.parametrize(
    "models", [PLAN[:1], PLAN, [{"kind": "ses", "refit_every": 7, "refit_delay": 0}]], ids=len
)
def test_real_gaps_lose_nothing_and_the_state_shows_each_output_through_any_restart(models):
    rng = np.random.default_rng(0)
    seconds = 3600.0 * rng.choice([1, 1, 1, 1, 5, 400], 60).cumsum()
    keys, offers = {"models": models, "step": "1h"}, VALUES[:60] + 1
    whole = outputs(make_engine(**keys), VALUES[:60], ts=seconds, outside={"a": offers})
    assert whole.n.tolist() == list(range(1, 61))
    engine = make_engine(**keys)
    for row, expected in whole.iterrows():
        one = outputs(engine, VALUES[[row]], ts=seconds[[row]], outside={"a": offers[[row]]})
        assert_array_equal(one.iloc[0], expected)
        view = engine.describe("s")
        assert_array_equal([view.n, view.forecast, view.upper], expected[["n", "forecast", "upper"]])
        assert_array_equal(engine.survey().summaries[0, 0], expected.mae)
        engine, before = make_engine(**keys), engine
        engine.restore("s", before.snapshot("s"))


def test_an_entry_after_a_gap_gives_what_it_would_if_it_were_not_held():
    """Under `grace` nothing is held."""
    seconds = 3600.0 * np.r_[np.arange(100), 140, 150, 151, np.arange(300, 397)]
    held, unheld = (outputs(make_engine(grace=grace), VALUES, ts=seconds) for grace in (0, 0.001))
    assert_array_equal(held[:-1], unheld)


def test_stragglers_and_repeats_after_a_real_gap_withdraw_nothing():
    minutes = [*range(20), 100, 50, 50, 40, 51, 10, 19, 101, 52, 102]
    found = outputs(make_engine(), np.array(minutes), ts=60.0 * np.array(minutes))
    assert found.value.tolist() == [*range(20), 100, 101, 102]
    assert found.n.tolist() == list(range(1, 24))


def test_a_withdrawn_entry_takes_its_outside_forecast_with_it():
    values, times, _ = with_stray(60, 20, 28_800)
    offers = np.where(np.arange(201) == 20, 777, np.nan)
    found = outputs(make_engine(models=[{"kind": "naive"}, PLAN[1]]), values, ts=times, outside={"a": offers})
    assert found.error[21] == VALUES[22] - VALUES[19]


def test_an_outside_forecast_dated_before_the_last_value_is_late():
    engine, offers = make_engine(models=PLAN), {"a": [1000.0]}
    last = outputs(engine, np.full(30, 10), ts=1e7 + 60.0 * np.arange(30)).ts.iloc[-1] / 1000
    assert outputs(engine, [np.nan], ts=[0], outside=offers).attrs["refused"] == {0: "late"}
    assert engine.describe("s").forecast == 10
    revised = pd.concat(
        outputs(engine, [np.nan], ts=[ts], outside=offers) for ts in (last, last + 60, np.nan)
    )
    assert len(revised) == 3
