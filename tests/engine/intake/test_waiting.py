"""`grace`. What is expected is the output for the same entries in order, without it, or pandas' buckets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aftercast.engine.intake import waiting
from aftercast.engine.state import snapshot
from tests.driving import make_engine, outputs, seasonal_series


def arrival_order(seconds, grace, rng):
    """Each entry is delayed by up to `grace`."""
    return np.argsort(seconds + rng.uniform(0, grace, len(seconds)), kind="stable")


def in_pieces(keys, values, seconds, rng):
    """The output when the engine is replaced, through a snapshot, after each batch of a random size."""
    engine, found = make_engine(**keys), []
    for rows in np.split(np.arange(len(values)), np.unique(rng.integers(1, len(values), 5))):
        found.append(outputs(engine, values[rows], ts=seconds[rows]))
        assert found[-1].attrs["refused"] == {}
        engine, before = make_engine(**keys), engine
        engine.restore("s", before.snapshot("s"))
    return pd.concat(found, ignore_index=True)


@pytest.mark.parametrize("counter", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_any_order_within_grace_gives_the_output_of_the_right_order(seed, counter):
    rng = np.random.default_rng(seed)
    grace = int(rng.choice([2, 4, 30]))
    seconds = np.cumsum(rng.choice([1, 1, 1, 1, 1, 2], 300)).astype(float)
    values = seasonal_series(300, 12).cumsum() if counter else seasonal_series(300, 12)
    order, keys = arrival_order(seconds, grace, rng), {"counter": counter, "season": 12}
    assert (order != np.arange(300)).any()
    passed = seconds <= seconds[-1] - grace
    expected = outputs(make_engine(**keys), values[passed], ts=seconds[passed])
    assert_array_equal(in_pieces(keys | {"grace": grace}, values[order], seconds[order], rng), expected)


@pytest.mark.parametrize("aggregate", ["sum", "mean", "count", "last"])
@pytest.mark.parametrize("seed", range(4))
def test_buckets_close_that_much_later_and_hold_every_event(seed, aggregate):
    rng = np.random.default_rng(seed)
    grace, seconds = int(rng.choice([5, 25, 60])), np.round(1000 + rng.exponential(4, 400).cumsum(), 3)
    values, order = rng.normal(10, 3, 400), arrival_order(seconds, grace, rng)
    keys = {"step": "10s", "bucket": aggregate, "grace": grace, "season": 1}
    found = in_pieces(keys, values[order], seconds[order], rng)
    assert_array_equal(found, outputs(make_engine(**keys), values, ts=seconds))
    expected = pd.Series(values, pd.to_datetime(seconds, unit="s")).resample("10s").agg(aggregate).dropna()
    expected = expected[expected.index <= pd.to_datetime(seconds[-1] - grace - 10, unit="s")]
    assert found.ts.tolist() == expected.index.as_unit("ms").asi8.tolist()
    assert found.value.tolist() == pytest.approx(expected.tolist(), rel=1e-14)


def test_three_slow_producers_do_not_hide_the_step():
    seconds, engine = np.arange(720.0), make_engine(grace="4s")
    order = arrival_order(seconds, 4, np.random.default_rng(0))
    assert len(outputs(engine, np.ones(720), ts=seconds[order])) == 716
    assert (engine.describe("s").step, engine.count_waiting()) == ("1s", 4)


def test_a_repeat_is_refused_while_it_waits_and_an_entry_behind_the_released_ones_is_late():
    found = outputs(make_engine(grace=10), [1, 2, 3, 4, 5, 6, 7], ts=[0, 5, 5, 16, 5, 3, 5.5])
    assert found.attrs["refused"] == {2: "duplicate", 4: "duplicate", 5: "late"}
    assert found.value.tolist() == [1, 2]


def test_when_the_room_is_full_the_oldest_is_released_early_and_none_is_lost():
    engine, room = make_engine(grace="1h"), waiting.WITHOUT_STEP
    seconds = np.arange(room + 100.0)
    order = arrival_order(seconds, 20, np.random.default_rng(0))
    assert outputs(engine, seconds[order], ts=seconds[order]).value.tolist() == list(range(100))
    assert engine.count_waiting() == room


def test_a_series_whose_entries_all_wait_has_no_forecast():
    engine = make_engine(grace=10)
    outputs(engine, [1], ts=[0])
    assert np.isnan(engine.describe("s").forecast)


def test_an_entry_without_a_time_follows_all_that_waits():
    assert outputs(make_engine(grace=10), [2, 1, 3], ts=[2, 1, np.nan]).value.tolist() == [1, 2, 3]


def test_an_entry_far_ahead_waits_and_blocks_nothing():
    seconds = np.r_[np.arange(50.0), 30_000, np.arange(50.0, 100).reshape(-1, 2)[:, ::-1].ravel()]
    found = outputs(make_engine(grace=3), seconds, ts=seconds)
    assert (found.attrs["refused"], found.value.tolist()) == ({}, list(range(97)))


def test_a_second_entry_far_ahead_does_not_release_the_first():
    seconds = np.arange(600.0) + 30_000 * np.isin(np.arange(600), (100, 200))
    found = outputs(make_engine(grace=2), seconds, ts=seconds)
    assert (found.attrs["refused"], len(found)) == ({}, 596)


def test_outside_forecasts_wait_with_their_values():
    values, seconds = np.arange(1.0, 21), np.arange(20.0)
    order = arrival_order(seconds, 3, np.random.default_rng(0))
    engine = make_engine(grace=3, models=[{"kind": "external", "name": "a"}])
    found = outputs(engine, values[order], ts=seconds[order], outside={"a": values[order] + 0.5})
    assert found.error.tolist() == [-0.5] * 17


@pytest.mark.parametrize(
    "after", [{}, {"grace": 2}, {"grace": 100, "step": "1s"}, {"grace": 2, "step": "1s"}]
)
def test_a_change_of_grace_loses_no_waiting_entry(after):
    old, new = make_engine(grace=60), make_engine(**after)
    outputs(old, np.arange(100.0), ts=np.arange(100.0))
    new.restore("s", old.snapshot("s"))
    outputs(new, [100, 101], ts=[100, 1000])
    assert new.copy_of("s").record().values[:101].tolist() == list(range(101))


@pytest.mark.parametrize(("before", "after"), [(0, 30), (30, 0), (30, 10)])
def test_a_change_of_grace_loses_no_open_bucket(before, after):
    old, new = (make_engine(step="10s", bucket="count", grace=grace) for grace in (before, after))
    outputs(old, np.ones(95), ts=np.arange(95.0))
    new.restore("s", old.snapshot("s"))
    outputs(new, np.ones(6), ts=[95, 96, 97, 98, 99, 100 + after])
    assert new.copy_of("s").record().values.tolist() == [10] * 10


@pytest.mark.parametrize("keys", [{"grace": 5}, {}])
@pytest.mark.parametrize(("cell", "forged"), [(0, 1e9), (0, np.nan), (4, np.nan), (5, np.inf), (6, -1)])
def test_forged_waiting_entries_are_a_damaged_snapshot(cell, forged, keys):
    engine = make_engine(grace=5)
    outputs(engine, [1, 2], ts=[0, 1])
    layout, block = snapshot.decode(engine.snapshot("s"))
    block = block.copy()
    block[layout.offsets["waiting entries []"] + cell] = forged
    with pytest.raises(snapshot.DamagedSnapshot):
        make_engine(**keys).restore("s", snapshot.encode(snapshot.pack_layout(layout), block))
