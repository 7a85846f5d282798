"""Far distances learn from a sample of their forecasts. Expected values come from a random walk's law."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.compiled.kernel import as_python
from aftercast.engine.parts.sampling import is_sampled
from aftercast.engine.state.snapshot import decode
from tests.driving import feed, make_batch, make_engine, path_of, run, seasonal_series

WALK = 1000 + np.random.default_rng(0).normal(size=20_000).cumsum()


def test_memory_is_in_proportion_to_the_horizon():
    sizes = []
    for horizon in (1, 50, 100):
        engine = make_engine(season=24, horizon=horizon)
        feed(engine, [1.0])
        copy = engine.copy_of("s")
        sizes.append(copy.block.nbytes)
    assert sizes[2] - sizes[0] < 2.1 * (sizes[1] - sizes[0])
    assert sizes[2] < 330_000


@pytest.mark.parametrize("stride", [2, 3, 6, 7, 12, 24, 25])
def test_each_stride_has_one_sample_and_every_phase_gets_its_turn(stride):
    ticks = np.flatnonzero([as_python(is_sampled)(tick, stride) for tick in range(2400 * stride)])
    assert_array_equal(ticks // stride, np.arange(2400))
    for season in (2, 7, 12, 24):
        assert_allclose(np.bincount(ticks % season), 2400 / season, rtol=0.35)


def test_keeping_every_forecast_changes_no_output_and_traces_all_that_was_published():
    hours = np.r_[:150, 153:200, 199.01, 200:260, 300:420]
    profile = {"horizon": 23, "step": "1h", "shadow": [{"kind": "mlpol"}], "ts": 3600.0 * hours}
    y = seasonal_series(len(hours), 24)
    live, traced = run(y, **profile).results, run(y, keep_all=True, **profile).results
    assert not live.refused
    assert live.path == traced.path
    published = np.array([[step["forecast"] for step in json.loads(path)] for path in live.path])
    for h in range(23):
        assert_array_equal(traced.traces[0].combined[h + 1 : 150, h, 0], published[: 149 - h, h])


def test_far_intervals_cover_a_random_walk():
    engine = make_engine(keep_all=True, models=[{"kind": "naive"}], horizon=40)
    (trace,) = engine.process(make_batch(WALK), trace=True, replay=True).traces
    lower, upper, y = trace.lower[1000:], trace.upper[1000:], WALK[1000:, None]
    assert_allclose(((lower <= y) & (y <= upper)).mean(axis=0), 0.95, atol=0.02)
    assert_allclose((upper - lower).mean(axis=0), 2 * 1.96 * np.sqrt(np.arange(1, 41)), rtol=0.2)


def test_a_distance_without_errors_goes_by_the_nearer_ones():
    out = run(5.0 * np.arange(40), models=[{"kind": "naive"}, {"kind": "drift"}], horizon=60)
    assert_allclose(path_of(out), 5.0 * np.arange(40, 100), rtol=1e-3)
    out = run(WALK[:60], models=[{"kind": "naive"}], horizon=100)
    assert 0.5 < (path_of(out, "upper")[-1] - WALK[59]) / (1.96 * np.sqrt(100)) < 2


def test_state_that_holds_every_forecast_keeps_its_weights_and_intervals():
    """Earlier releases stored a long horizon in this form."""
    y, profile = seasonal_series(500, 12), {"season": 12, "horizon": 20}
    old, new = make_engine(keep_all=True, **profile), make_engine(**profile)
    feed(old, y[:490])
    assert "panels 20" in decode(old.snapshot("s"))[0].offsets
    new.restore("s", old.snapshot("s"))
    before, after = old.copy_of("s"), new.copy_of("s")
    for part in before.layout.stored.parts:
        if not part.name.startswith("panels"):
            spans = (copy.block[copy.layout.stored.span(part.name)] for copy in (before, after))
            assert_array_equal(*spans, err_msg=part.name)
    assert path_of(feed(new, y[490:]))[:4] == path_of(feed(old, y[490:]))[:4]
