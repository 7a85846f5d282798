"""Paths from a copy of the state. Expected values are the engine's own output, or a model's formula."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aftercast.compiled.checked import checked_mode
from aftercast.outlook.bank_path import bank_path
from tests.driving import feed, make_engine, path_of, seasonal_series

SOON = {"refit_delay": 0, "refit_every": 100}
#: The models whose state or working memory depends on the horizon, under a rule that wraps another.
AWKWARD = {
    "models": [
        {"kind": "adaptive_arma", **SOON},
        {"kind": "bayesian_ar", **SOON},
        {"kind": "drift", "log": True},
    ],
    "rule": {"kind": "bates_granger", "bias": "absolute"},
}


def copy_after(values, **profile):
    engine = make_engine(**profile)
    out = feed(engine, values)
    return engine.copy_of("s"), out


@pytest.mark.parametrize("profile", [{}, AWKWARD], ids=["default", "awkward"])
def test_within_the_horizon_it_is_the_published_path(profile):
    copy, out = copy_after(seasonal_series(60, 4), season=4, horizon=9, **profile)
    copy.block.flags.writeable, before = False, copy.block.copy()
    for steps in (1, 5, 9, 10_080):
        path = bank_path(copy, steps)
        assert len(path) == steps
        assert np.isfinite(path).all()
        assert_array_equal(path[:9], path_of(out)[:steps])
    assert_array_equal(copy.block, before)


@pytest.mark.parametrize("profile", [{}, AWKWARD], ids=["default", "awkward"])
def test_it_stays_within_its_cells_and_writes_no_state(profile):
    with checked_mode():
        copy, out = copy_after(seasonal_series(22, 4), season=4, horizon=2, **profile)
        copy.block.flags.writeable = False
        assert_array_equal(bank_path(copy, 12)[:2], path_of(out))


def test_beyond_the_horizon_a_model_follows_its_formula():
    copy, _ = copy_after([3, 4, 7], models=[{"kind": "drift"}])
    assert_allclose(bank_path(copy, 500), 7 + 2 * np.arange(1, 501))


def test_a_model_fitted_for_each_step_goes_on_with_its_last_parameters():
    model = {"kind": "adaptive_arma", "d": 1, **SOON}
    copy, out = copy_after(seasonal_series(30, 4), models=[model], horizon=2)
    assert_array_equal(bank_path(copy, 6)[1:], path_of(out)[1])


def test_it_is_the_last_value_while_all_sleep():
    copy, _ = copy_after([3, 5], models=[{"kind": "ar", "p": 4}])
    assert_array_equal(bank_path(copy, 20), 5)


def test_a_model_that_overflows_is_left_out():
    copy, _ = copy_after(1.5 ** np.arange(30), models=[{"kind": "ar"}, {"kind": "naive"}])
    assert_array_equal(bank_path(copy, 10_080)[100:], 1.5**29)


def test_threads_disturb_neither_each_other_nor_the_engine():
    y, engine = seasonal_series(3000, 12), make_engine(season=12, horizon=3)
    feed(engine, y[:100])
    copy = engine.copy_of("s")
    expected = bank_path(copy, 2000)
    with ThreadPoolExecutor(3) as pool:
        paths = pool.map(bank_path, [copy] * 60, [2000] * 60)
        out = feed(engine, y[100:])
    assert_array_equal(list(paths), [expected] * 60)
    assert out.results.path == copy_after(y, season=12, horizon=3)[1].results.path[100:]
