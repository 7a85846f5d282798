"""Buckets of events. Expected values come from pandas' `resample`."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from aftercast.driver.driver import Driver
from aftercast.engine.intake.open_buckets import MAX_EMPTY
from aftercast.engine.settings import EngineSettings
from aftercast.engine.state import snapshot
from aftercast.entries.output import format_results
from aftercast.entries.results import observed
from aftercast.stream.worker.expiry import Expiry
from tests.driving import make_batch, make_engine

AGGREGATES = ["mean", "sum", "last", "count"]


def entries(engine, values, **keys):
    batch = make_batch(values, **keys)
    return list(zip(*format_results(batch, engine.process(batch)).columns, strict=True))


def points(engine, values, ts):
    return [(int(entry[1]) / 1000, float(entry[2])) for entry in entries(engine, values, ts=ts)]


def events(spacing, count=400):
    """Whole seconds from before 1970 on, with ties and gaps."""
    rng = np.random.default_rng(1)
    waits = rng.exponential(spacing, count) * rng.choice([0, 1, 20], count, p=[0.2, 0.75, 0.05])
    return np.floor(np.cumsum(waits) - 50 * spacing), rng.normal(10, 3, count)


@pytest.mark.parametrize("aggregate", AGGREGATES)
@pytest.mark.parametrize(
    ("step", "rule", "spacing"),
    [("7m", "7min", 100), ("1w", "W-MON", 2e5), ("1mo", "MS", 7e5), ("1q", "QS", 2e6), ("1y", "YS", 8e6)],
)
def test_buckets_equal_pandas_resample(aggregate, step, rule, spacing):
    ts, values = events(spacing)
    series = pd.Series(values, pd.to_datetime(ts, unit="s"))
    groups = series.resample(
        rule, closed="left", label="left", **({"origin": "epoch"} if step == "7m" else {})
    )
    expected = groups.agg(aggregate).iloc[:-1].dropna()
    found = np.array(points(make_engine(step=step, bucket=aggregate), values, ts))
    assert found[:, 0].tolist() == [start.timestamp() for start in expected.index]
    np.testing.assert_allclose(found[:, 1], expected, rtol=1e-12)


@pytest.mark.parametrize("aggregate", AGGREGATES)
def test_forecasts_are_those_of_the_resampled_series_whatever_the_batches_and_restarts(aggregate):
    ts, values = events(100)
    profile = {"step": "5m", "season": 4}
    whole = entries(make_engine(bucket=aggregate, **profile), values, ts=ts)
    starts, totals = [int(e[1]) / 1000 for e in whole], [float(e[2]) for e in whole]
    assert whole == entries(make_engine(**profile), totals, ts=starts)
    engine, pieces = make_engine(bucket=aggregate, **profile), []
    for start in range(0, len(ts), 7):
        pieces += entries(engine, values[start : start + 7], ts=ts[start : start + 7])
        engine.restore("s", engine.snapshot("s"))
    assert pieces == whole


def test_the_open_bucket_takes_any_order_and_a_closed_one_is_late():
    engine = make_engine(step="1m", bucket="last")
    assert points(engine, [1, 2, 3, 4, 5], [50, 10, 50, 20, 60]) == [(0, 3)]
    before = engine.snapshot("s")
    refusal = engine.process(make_batch([9], ts=[59.999999])).refused[0]
    assert refusal == ("late", "ts: its bucket is closed; the open one starts at 1970-01-01T00:01:00Z")
    assert engine.snapshot("s") == before


def test_any_gap_takes_bounded_work():
    found = points(make_engine(step="1s", bucket="count"), [1, 1], [0, 2e9])
    assert found == [(0, 1)] + [(2e9 - back, 0) for back in range(MAX_EMPTY, 0, -1)]


def test_an_event_without_ts_has_its_arrival_and_one_without_either_is_refused():
    engine, batch = make_engine(step="1s", bucket="count"), make_batch([1] * 5, series=list("aaabc"))
    batch.arrival = np.array([1000, 1000, 2000, np.nan, 2.0**63])
    results = engine.process(batch)
    assert observed(batch, results)[0].value.tolist() == [2]
    assert {row: why.reason for row, why in results.refused.items()} == {3: "bad_ts", 4: "bad_ts"}
    assert engine.names() == ["a"]


def test_a_sum_stays_in_range():
    results = make_engine(step="1m", bucket="sum").process(make_batch([1e100, 1e100], ts=[0, 1]))
    assert results.refused[1].reason == "out_of_range"


def test_other_profiles_are_served_as_ever_and_store_no_bucket():
    engine = Driver(EngineSettings(profile=[{"match": "a", "step": "1m", "bucket": "sum"}, {}]))
    batch = make_batch([1, 2, 3, 4, 5], series=list("abbab"), ts=[0, 1, 1, 60, 2])
    results = engine.process(batch)
    assert {row: why.reason for row, why in results.refused.items()} == {2: "duplicate"}
    output = format_results(batch, results)
    assert (output.columns[0], output.columns[2]) == ([b"b", b"a", b"b"], [b"2.0", b"1.0", b"5.0"])
    for series, count in (("a", 1), ("b", 0)):
        parts = snapshot.decode(engine.snapshot(series))[0].parts
        assert sum(part.name.startswith("bucket") for part in parts) == count


def test_a_series_that_gains_buckets_goes_on_after_what_it_has_learned():
    old, new = make_engine(step="1m"), make_engine(step="1m", bucket="sum")
    old.process(make_batch([1, 2], ts=[0, 60]))
    new.restore("s", old.snapshot("s"))
    assert points(new, [3, 4, 5], [70, 120, 180]) == [(120, 4)]
    assert new.describe("s").n == 3


def test_an_expired_series_loses_its_open_bucket_within_a_batch():
    batch = make_batch([1, 2, 3, 4, 5, 6], ts=[0, 60, 0, 70, 120, 0])
    batch.arrival = np.array([0.0, 1, 2, 5000, 5001, 5002])
    results = Expiry(make_engine(step="1m", bucket="sum"), 1, 100, {}).process(batch, lambda: None, {})
    assert list(results.refused) == [2, 5]
    assert format_results(batch, results).columns[2] == [b"1.0", b"4.0"]


@pytest.mark.parametrize("cell", range(4))
def test_a_forged_bucket_is_a_damaged_snapshot(cell):
    engine = make_engine(step="1mo", bucket="mean")
    engine.process(make_batch([1], ts=[0]))
    layout, block = snapshot.decode(engine.snapshot("s"))
    block = block.copy()
    block[layout.offsets["bucket mean of 1mo"] + cell] = np.nan
    with pytest.raises(snapshot.DamagedSnapshot):
        engine.restore("s", snapshot.encode(snapshot.pack_layout(layout), block))


@pytest.mark.parametrize("keys", [{}, {"step": "1m", "models": [{"kind": "external", "name": "x"}]}])
def test_buckets_need_a_step_and_no_outside_source(keys):
    with pytest.raises(ValidationError, match="bucket: "):
        make_engine(bucket="sum", **keys)
