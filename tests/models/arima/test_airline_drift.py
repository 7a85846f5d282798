"""The default bank's airline model, on a pattern that repeats exactly and so has no drift."""

import numpy as np
import pytest

from aftercast.models.arima.airline import airline
from tests.models.leaf import forecasts


@pytest.mark.parametrize("multiply", [False, True])
def test_a_series_that_began_at_its_trough_gets_no_drift_from_that(multiply):
    y = 100 - 30 * np.cos(2 * np.pi * np.arange(13) / 12)
    node = airline("airline", 0.65, 0.4, 12, multiply=multiply)
    path = forecasts(node, np.zeros(node.size), y, 36)[0][-1]
    assert path[24:].mean() == pytest.approx(path[:12].mean(), rel=0.05)
