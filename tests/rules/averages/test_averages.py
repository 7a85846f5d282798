import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import trim_mean
from scipy.stats.mstats import winsorize

from tests.rules.sources import apply

RNG = np.random.default_rng(5)
#: Whole numbers, so that many tie; from one to eleven are awake.
X = np.where(RNG.random((200, 11)) < RNG.random((200, 1)), np.nan, RNG.integers(0, 12, (200, 11)))
X[:, 0] = RNG.integers(0, 12, 200)
AWAKE = [row[~np.isnan(row)] for row in X]


def forecasts(**rule):
    return apply(rule, np.ones(200), X)[0]


def test_median_equals_numpys():
    assert_allclose(forecasts(kind="median"), np.nanmedian(X, axis=1), atol=1e-12)


@pytest.mark.parametrize("trim", [0, 0.1, 0.25, 0.49])
def test_trimmed_and_winsorized_means_equal_scipys(trim):
    assert_allclose(forecasts(kind="trimmed", trim=trim), [trim_mean(x, trim) for x in AWAKE], atol=1e-12)
    expected = [winsorize(x, (trim, trim)).mean() for x in AWAKE]
    assert_allclose(forecasts(kind="winsorized", trim=trim), expected, atol=1e-12)
