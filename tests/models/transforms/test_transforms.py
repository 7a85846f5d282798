"""The log and STL transforms, against scipy's log-normal, statsmodels' STL and NumPy's median."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import lognorm
from statsmodels.tsa.seasonal import STL

from aftercast.compiled.kernel import kernel
from aftercast.compiled.pointers import Cells
from aftercast.models.transforms.decompose import median
from tests.driving import path_of, run, run_model, seasonal_series
from tests.models.leaf import once, predict

Y = seasonal_series(80, 6)


@pytest.mark.parametrize("model", [{"kind": "ar", "method": "yule_walker"}, once("bayesian_ar", 80)])
def test_a_forecast_of_logs_goes_back_as_the_log_normal_mean(model):
    values = np.exp(Y / 10)
    mean, variance, _ = predict(model, np.log(values), 3)
    out = run(values, models=[{**model, "log": True}], horizon=3)
    assert_allclose(path_of(out), lognorm(np.sqrt(variance), scale=np.exp(mean)).mean(), rtol=1e-9)


def test_a_model_that_states_no_variance_is_corrected_by_its_own_errors():
    values = np.exp(np.resize([0.0, 0.4], 30))
    out = run(values, models=[{"kind": "naive", "log": True}], horizon=3)
    assert_allclose(path_of(out), lognorm(0.4 * np.sqrt([1, 2, 3]), scale=values[-1]).mean(), rtol=1e-9)


@pytest.mark.parametrize("bad", [0.0, -3.0])
def test_a_log_model_sleeps_through_eight_values_after_one_that_is_not_positive(bad):
    forecasts = run_model({"kind": "naive", "log": True}, [*Y[:10], bad, *Y[11:30]])
    assert list(np.flatnonzero(np.isnan(forecasts))) == [0, *range(11, 19)]


def test_stl_uses_only_the_values_before_each_forecast():
    forecasts = run_model({"kind": "naive", "stl": True, "min_history": 70, "refit_every": 1}, Y, season=6)
    for n in range(70, 80):
        seasonal = STL(Y[:n], period=6, seasonal=13, seasonal_deg=0).fit().seasonal
        assert forecasts[n] == pytest.approx(Y[n - 1] - seasonal[-1] + seasonal[-6], rel=1e-12)


def test_between_fits_stl_repeats_its_last_season():
    seasonal = np.resize(STL(Y[20:60], period=6, seasonal=13, seasonal_deg=0).fit().seasonal[-6:], 20)
    forecasts = run_model(once("naive", 60, stl=True, window=40), Y, season=6)
    assert_allclose(forecasts[61:], Y[60:-1] + np.diff(seasonal), rtol=1e-12)


def test_a_model_under_both_transforms_is_fitted_on_the_adjusted_logs():
    seasonal = STL(np.log(Y), period=6, seasonal=13, seasonal_deg=0).fit().seasonal
    mean, variance, _ = predict({"kind": "stepwise_ar"}, np.log(Y) - seasonal, 6)
    out = run(Y, models=[once("stepwise_ar", 80, stl=True, log=True)], season=6, horizon=6)
    assert_allclose(path_of(out), np.exp(mean + seasonal[-6:] + variance / 2), rtol=1e-9)


def test_missing_steps_do_not_disturb_the_season_that_stl_finds():
    values, kept = 20 + np.resize([5.0, -7, 3, 0, 4, -5], 66), np.delete(np.arange(60), [13, 44, 45, 55])
    model = once("naive", len(kept), stl=True)
    out = run(values[kept], ts=3600.0 * kept, models=[model], season=6, step="1h", horizon=6)
    assert_allclose(path_of(out), values[60:], atol=0.2)


@kernel
def median_of(values: Cells, count: int) -> float:
    return median(values, count)


@pytest.mark.parametrize("different", [1, 2, 5, 10**6])
def test_the_median_is_right_in_any_order_and_with_ties(different):
    rng = np.random.default_rng(different)
    for count in range(1, 80):
        drawn = rng.integers(0, different, count).astype(float)
        for values in (drawn, np.sort(drawn), np.sort(drawn)[::-1]):
            assert median_of.call(values.copy(), count) == np.median(values)
