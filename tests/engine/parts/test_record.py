"""What a series remembers. Expected values are pandas' means of the values that it was given."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.engine.parts.record import history_size
from tests.driving import make_batch, make_engine

NAIVE = {"models": [{"kind": "naive"}], "step": "1h"}


def series(length, gaps):
    y = np.random.default_rng(0).normal(size=length)
    for start, size in gaps:
        y[start : start + size] = np.nan
    return y


def engine_after(y, season):
    engine, present = make_engine(season=season, **NAIVE), np.flatnonzero(~np.isnan(y))
    engine.process(make_batch(y[present], ts=3600.0 * present))
    return engine


def span_means(y, span):
    return pd.Series(y).groupby(np.arange(len(y)) // span).transform("mean").to_numpy()


@pytest.mark.parametrize("season", [1, 7, 24, 52, 96])
@pytest.mark.parametrize(
    ("length", "gaps"),
    [(5, []), (1003, [(10, 3), (100, 61)]), (6001, [(3000, 30), (4000, 900)]), (60_000, [(700, 59_290)])],
    ids=["young", "short gaps", "a gap longer than the values kept", "a gap longer than all"],
)
def test_the_latest_values_are_exact_and_older_ones_are_their_spans_means(season, length, gaps):
    y, size = series(length, gaps), history_size(season)
    history, exact = engine_after(y, season).copy_of("s").record(older=True)[::2]
    assert exact == min(length, size.values)
    assert len(history) == min(length, size.span * size.spans + length % size.span)
    assert_array_equal(history[-exact:], y[-exact:])
    assert_allclose(history[:-exact], span_means(y, size.span)[-len(history) : -exact], atol=1e-12)


def test_spans_of_a_new_length_are_made_from_all_that_was_kept():
    y, engine = series(3240, []), make_engine(season=12, **NAIVE)
    engine.restore("s", engine_after(y[:3000], 24).snapshot("s"))
    engine.process(make_batch(y[3000:], ts=3600.0 * np.arange(3000, 3240)))
    history, exact = engine.copy_of("s").record(older=True)[::2]
    assert_array_equal(history[-exact:], y[-exact:])
    assert_allclose(history[:-exact], span_means(y, 12)[-len(history) : -exact], atol=1e-12)

    longer = make_engine(season=7, **NAIVE)
    longer.restore("s", engine_after(y[:3000], 24).snapshot("s"))
    older = longer.copy_of("s").record(older=True).values[:700]
    assert_allclose(older, span_means(span_means(y, 24), 7)[3000 // 7 * 7 - 7 * 208 :][:700], atol=1e-12)


@pytest.mark.parametrize(
    ("step", "frequency", "start"),
    [("1mo", "ME", "2019-01-31"), ("1q", "QS", "2001-01-01"), ("15m", "15min", "2024-02-28")],
)
def test_times_follow_the_calendar(step, frequency, start):
    times = pd.date_range(start, periods=40, freq=frequency).as_unit("ms").asi8
    engine = make_engine()
    engine.process(make_batch(np.arange(14), ts=times[:14] / 1000))
    copy = engine.copy_of("s")
    assert str(copy.step) == step
    assert_array_equal(np.r_[copy.past_times(14), copy.coming(26)[0]], 1000 * times)


def test_a_series_whose_step_changes_forgets_most_values_of_the_old_one():
    times, engine = np.r_[3600.0 * np.arange(-1000, 0), 86_400.0 * np.arange(80)], make_engine()
    engine.process(make_batch(np.r_[np.zeros(1000), np.ones(80)], ts=times))
    copy = engine.copy_of("s")
    assert copy.layout.season == 7
    assert np.nanmin(copy.record(older=True).values) == 1
