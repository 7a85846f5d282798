import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.rules.sources import ERRORS, SLEEPY, X, Y, apply, normalised
from tests.shared import shared_columns

#: The settings of Table A1 of Bates & Granger (1969), and the sums that exact arithmetic gives.
TABLE_A1 = [
    ({"method": 1, "window": 1}, 45.76),
    ({"method": 1, "window": 2}, 56.46),
    ({"method": 1, "window": 3}, 75.60),
    ({"method": 1, "window": 6}, 102.29),
    ({"method": 2, "window": 1, "smoothing": 0.2}, 51.75),
    ({"method": 2, "window": 1, "smoothing": 0.4}, 62.04),
    ({"method": 3, "growth": 1}, 103.34),
    ({"method": 3, "growth": 2}, 65.05),
    ({"method": 4, "growth": 1}, 104.39),
    ({"method": 4, "growth": 2}, 61.01),
    ({"method": 5, "smoothing": 0}, 55.76),
    ({"method": 5, "smoothing": 0.5}, 77.64),
]


def weights(y=Y, x=X, **settings):
    return apply({"kind": "bates_granger", **settings}, y, x)[1]


def precision(t, window=None):
    return normalised(1 / (ERRORS[:t][-(window or t) :] ** 2).sum(axis=0))


@pytest.mark.parametrize(("settings", "expected"), TABLE_A1)
def test_the_output_index_gives_the_sums_of_table_a1(settings, expected):
    table = shared_columns("papers/output_index.csv")
    y, *x = (np.array(table[key], float) for key in ("value", "f.linear", "f.exponential"))
    made, _ = apply({"kind": "bates_granger", **settings}, y, np.transpose(x))
    assert ((y - made) ** 2).sum() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("window", [None, 1, 6])
def test_method_1_inverts_the_squared_errors_in_the_window(window):
    assert_allclose(weights(window=window)[1:], [precision(t, window) for t in range(1, len(Y))], rtol=1e-9)


@pytest.mark.parametrize("smoothing", [0.7, -0.5])
@pytest.mark.parametrize("settings", [{"method": 2, "window": 3}, {"method": 5}])
def test_methods_2_and_5_smooth_the_weights_and_keep_them_between_0_and_1(settings, smoothing):
    expected = [np.full(4, 0.25)]
    for t in range(1, len(Y)):
        target = precision(t, 3) if settings["method"] == 2 else normalised(1 / np.abs(ERRORS[t - 1]))
        expected.append(normalised(np.clip(smoothing * expected[-1] + (1 - smoothing) * target, 0, 1)))
    assert_allclose(weights(**settings, smoothing=smoothing), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("settings", "factor"),
    [({"method": 3}, 0), ({"method": 4}, 1), ({"method": 4, "off_diagonal": 0.6}, 0.6)],
)
def test_methods_3_and_4_invert_the_growing_sum_of_products(settings, factor):
    found = weights(**settings, growth=1.2)
    for t in range(8, len(Y)):
        products = (ERRORS[:t].T * 1.2 ** np.arange(t)) @ ERRORS[:t]
        best = normalised(np.linalg.solve(products * np.where(np.eye(4), 1, factor), np.ones(4)))
        assert_allclose(found[t], normalised(np.clip(best, 0, 1)), atol=1e-7)


@pytest.mark.parametrize("method", [3, 4])
def test_growth_never_overflows(method):
    found = weights(np.tile(Y, 20), np.tile(X, (20, 1)), method=method, growth=2)  # 2**3200 is no float.
    assert_allclose(found[-1], weights(method=method, growth=2)[-1], atol=1e-8)


@pytest.mark.parametrize("method", [1, 2, 3, 4, 5])
def test_blending_moves_evenly_from_equal_weights_to_the_methods(method):
    share = np.minimum(np.arange(len(Y)) / 10, 1)[:, None]
    expected = (1 - share) * 0.25 + share * weights(method=method)
    assert_allclose(weights(method=method, blend=10), expected, atol=1e-12)


def test_a_source_gains_nothing_by_sleeping():
    expected = normalised(1 / np.nanmean((Y[:, None] - SLEEPY)[:70] ** 2, axis=0))
    assert_allclose(weights(x=SLEEPY)[70], expected, rtol=1e-9)


def test_a_huge_error_leaves_no_trace_once_it_is_out_of_the_window():
    x = X.copy()
    x[20, 0] = 1e30
    assert_allclose(weights(x=x, window=6)[27:], weights(window=6)[27:], rtol=1e-12)
