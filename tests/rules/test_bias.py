import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.rules.sources import SLEEPY, Y, apply


def mean_so_far(table):
    return pd.DataFrame(table).expanding().mean().shift().fillna(0).to_numpy()


CORRECTED = {
    "absolute": SLEEPY + mean_so_far(Y[:, None] - SLEEPY),
    "percent": SLEEPY * (1 + mean_so_far(Y[:, None] / SLEEPY - 1)),
}


@pytest.mark.parametrize("bias", CORRECTED)
@pytest.mark.parametrize("kind", ["after", "bates_granger", "median", "mlpol", "regression"])
def test_a_rule_with_bias_correction_equals_that_rule_on_corrected_forecasts(kind, bias):
    expected, _ = apply({"kind": kind}, x=CORRECTED[bias])
    assert_allclose(apply({"kind": kind, "bias": bias}, x=SLEEPY)[0], expected, rtol=1e-8)


def test_percent_skips_a_forecast_of_zero_and_bounds_one_near_zero():
    made, _ = apply({"kind": "mean", "bias": "percent"}, np.full(4, 4.0), np.array([[0], [2], [1e-30], [2]]))
    assert_allclose(made, [0, 2, 2e-30, 2 * (1 + (1 + 10) / 2)])
