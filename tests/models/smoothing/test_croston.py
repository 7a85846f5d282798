"""Expected values come from statsforecast 2.1.1, and for other alphas from pandas' `ewm`.

The recorded numbers are `forecast(y[:n], 1)` of `CrostonClassic()` and `CrostonSBA()`, for each n from 1.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.driving import run_model

DEMAND = np.array([0, 0, 3, 0, 0, 0, 5, 2, 0, 7, 0, 0, 1, 0], dtype=float)
CLASSIC = [0, 0, 1, 1, 1, 1, 1.032258065, 1.065743945, 1.065743945, *[1.239557301] * 3, 1.143181254]
SBA = [0, 0, *[0.95] * 4, 0.980645161, 1.012456747, 1.012456747, *[1.177579436] * 3, 1.086022191]
CROSTON = {"kind": "croston"}


@pytest.mark.parametrize(("keys", "expected"), [({}, CLASSIC), ({"sba": True}, SBA)])
def test_leading_zeros_count_toward_the_first_interval(keys, expected):
    assert_allclose(run_model(CROSTON | keys, DEMAND), [np.nan, *expected])


def test_a_series_can_start_with_a_demand():
    assert_allclose(run_model(CROSTON, [4.0, 0.0, 0.0, 6.0, 1.0, 0.0]), [np.nan, 4, 4, 4, 3.5, 3.288135593])


def test_only_zeros_are_forecast_as_zero():
    assert_array_equal(run_model(CROSTON, np.zeros(4)), [np.nan, 0, 0, 0])


def test_a_negative_value_counts_as_zero():
    assert_allclose(run_model(CROSTON, np.where(DEMAND > 0, DEMAND, -2.0)), [np.nan, *CLASSIC])


def test_missing_steps_do_not_count_toward_an_interval():
    ts = 60 * np.cumsum([1, 2, 1, 1, 4, 1, 3, 1, 1, 1, 500, 1, 1, 2])
    assert_allclose(run_model(CROSTON, DEMAND, ts=ts, step=60), [np.nan, *CLASSIC])


@pytest.mark.parametrize(("alpha", "correction"), [(0.4, 0.8), (1, 0.5)])
def test_alpha_sets_the_smoothing_and_the_correction(alpha, correction):
    steps = np.flatnonzero(DEMAND)
    demands = pd.DataFrame({"size": DEMAND[steps], "interval": np.diff(steps, prepend=-1)})
    smoothed = demands.ewm(alpha=alpha, adjust=False).mean()
    forecasts = run_model(CROSTON | {"alpha": alpha, "sba": True}, DEMAND)
    assert_allclose(forecasts[steps + 1], correction * smoothed["size"] / smoothed["interval"])
