"""The recursions against statsmodels at the same parameters, and against hand arithmetic."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import burg
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.holtwinters import SimpleExpSmoothing
from statsmodels.tsa.seasonal import seasonal_decompose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from aftercast.models.arima.lattice import lattice
from aftercast.models.base import Model, Shape
from aftercast.models.smoothing import holt_winters
from aftercast.models.smoothing import holt_winters_recursion as recursion
from tests.driving import path_of, run, run_model, seasonal_series
from tests.models.leaf import forecasts

Y = seasonal_series(240, 12)


def test_naive_repeats_the_last_value():
    assert_allclose(run_model({"kind": "naive"}, Y)[1:], Y[:-1], rtol=0)


def test_ses_matches_hand_arithmetic():
    values = np.array([5, 7, 6, 3, 4])
    forecasts = run_model({"kind": "ses", "alpha": 0.1}, values)[1:]
    assert_allclose(forecasts, [5, 5.2, 5.28, 5.052])
    assert ((values[1:] - forecasts) ** 2).sum() == pytest.approx(10.945, abs=5e-4)


def test_ses_equals_statsmodels():
    model = SimpleExpSmoothing(Y, initialization_method="known", initial_level=Y[0])
    expected = model.fit(smoothing_level=0.3, optimized=False).fittedvalues
    assert_allclose(run_model({"kind": "ses", "alpha": 0.3}, Y)[1:], expected[1:], rtol=1e-12)


def test_ses_with_full_drift_is_the_random_walk_with_drift():
    forecasts = run_model({"kind": "ses", "alpha": 1, "drift": 1}, Y[:60])
    assert_allclose(forecasts[2:], [Y[n] + (Y[n] - Y[0]) / n for n in range(1, 59)], rtol=1e-12)


def test_multiplicative_holt_winters_matches_hand_arithmetic():
    model = holt_winters.HoltWinters(alpha=0.25, beta=0.1, gamma=0.4, seasonal="multiplicative")
    node = model.node(Shape(season=4, horizon=1))
    state = np.zeros(node.size)
    state[[recursion.READY, recursion.LEVEL, recursion.TREND]] = 1, 3, 1.2
    state[recursion.INDICES :] = 1.1, 0.7, 1.2, 0.8
    forecast = forecasts(node, state, [5.0], 1, season=4, first_tick=4)[0].item()
    cells = state[[recursion.LEVEL, recursion.TREND, recursion.INDICES]]
    assert_allclose([*cells, forecast], [4.2864, 1.2086, 1.1266, 3.8465], atol=5e-5)


@pytest.mark.parametrize("seasonal", ["none", "additive", "multiplicative"])
def test_holt_winters_equals_statsmodels_ets(seasonal):
    alpha, beta, gamma, phi, m = 0.4, 0.2, 0.3, 0.9, 1 if seasonal == "none" else 12
    level = Y[:m].mean()
    known = {"initialization_method": "known", "initial_level": level, "initial_trend": 0.0}
    settings = {"kind": "holt_winters", "alpha": alpha, "beta": beta, "phi": phi, "seasonal": seasonal}
    # ETS states the same smoothing per error: its β is α·β, and its γ is (1 − α)·γ.
    params = [alpha, alpha * beta, phi]
    if m > 1:
        indices = Y[:m] - level if seasonal == "additive" else Y[:m] / level
        known |= {"seasonal": seasonal[:3], "seasonal_periods": m, "initial_seasonal": indices}
        params.insert(2, (1 - alpha) * gamma)
        settings["gamma"] = gamma
    expected = ETSModel(pd.Series(Y[m:]), trend="add", damped_trend=True, **known).smooth(params)
    out = run(Y, models=[settings], season=12, horizon=11)
    assert_allclose(out.made[m:], expected.fittedvalues, rtol=1e-10)
    assert_allclose(path_of(out), expected.forecast(11), rtol=1e-10)


def test_airline_equals_statsmodels_sarimax_once_the_start_has_faded():
    values = seasonal_series(600, 12)
    expected = SARIMAX(values, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).filter([-0.4, -0.5, 1.0])
    out = run(
        values, models=[{"kind": "airline", "theta": 0.4, "seasonal_theta": 0.5}], season=12, horizon=30
    )
    assert_allclose(out.made[-100:], expected.fittedvalues[-100:], rtol=1e-8)
    assert_allclose(path_of(out), expected.forecast(30), rtol=1e-8)


@pytest.mark.parametrize("n", [15, 60, 240])
def test_recursive_ar_equals_statsmodels_least_squares(n):
    levels = run(Y[:n], models=[{"kind": "ar", "p": 3}], horizon=5)
    assert_allclose(path_of(levels), AutoReg(Y[:n], 3).fit().forecast(5), rtol=1e-9)
    changes = run(Y[:n], models=[{"kind": "ar", "p": 2, "d": 1}], horizon=5)
    expected = Y[n - 1] + AutoReg(np.diff(Y[:n]), 2, trend="n").fit().forecast(5).cumsum()
    assert_allclose(path_of(changes), expected, rtol=1e-9)


def test_forgetting_ar_equals_weighted_least_squares():
    slope, intercept = np.polyfit(Y[:-1], Y[1:], 1, w=np.sqrt(0.95 ** np.arange(len(Y) - 1))[::-1])
    out = run(Y, models=[{"kind": "ar", "forgetting": 0.95}])
    assert out.forecast[-1] == pytest.approx(intercept + slope * Y[-1], rel=1e-10)


def test_recursive_arma_approaches_the_statsmodels_filter_of_the_true_process():
    noise = np.random.default_rng(1).standard_normal
    values = arma_generate_sample([1, -0.7], [1, 0.4], 20_000, distrvs=noise)
    expected = SARIMAX(values, order=(1, 0, 1)).filter([0.7, 0.4, 1.0]).fittedvalues
    assert np.abs(run_model({"kind": "arma"}, values) - expected)[-1000:].mean() < 0.03


def test_the_seasonal_indices_are_those_of_a_classical_decomposition():
    t = np.arange(96)
    values = (50 + 0.5 * t) * np.tile([1.2, 0.9, 1.05, 0.85], 24) + np.random.default_rng(0).normal(
        0, 0.01, 96
    )
    expected = seasonal_decompose(values, "multiplicative", period=4).seasonal
    forecasts = run(values, season=4).each["drift_mul"]
    assert_allclose(forecasts[-8:], ((50 + 0.5 * t) * expected)[-8:], rtol=0.003)


def test_the_lattice_forecasts_as_statsmodels_burg_estimate_does():
    class Lattice(Model):
        kind: str = "lattice"

        def node(self, shape):
            return lattice("lattice", 3, alpha=1)

    changes = arma_generate_sample(
        [1, -0.6, 0.5, -0.4], [1], 900, distrvs=np.random.default_rng(2).standard_normal
    )
    coefficients, extended = burg(changes, 3, demean=False)[0], list(changes)
    for _ in range(4):
        extended.append(coefficients @ extended[:-4:-1])
    out = run(changes.cumsum(), models=[Lattice()], horizon=4)
    assert_allclose(path_of(out), np.cumsum(extended)[-4:], atol=0.08)
    assert np.abs(extended[-4:]).max() > 0.4
