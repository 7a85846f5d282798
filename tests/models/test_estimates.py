"""The models that estimate their parameters, against statsmodels, scipy and closed forms."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from scipy import optimize, signal, stats
from statsmodels.api import OLS, add_constant
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima_process import arma2ma, arma_generate_sample
from statsmodels.tsa.holtwinters import Holt, SimpleExpSmoothing
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.tsatools import lagmat

from aftercast.models.arima.autoregression import COEFFICIENTS
from aftercast.models.base import ESTIMATED, LOG_LIKELIHOOD, ORDER, SAMPLE
from tests.driving import feed, make_engine, path_of, run, run_model, seasonal_series
from tests.models.leaf import once, predict

NOISE = np.random.default_rng(3).standard_normal
AR = 50 + arma_generate_sample([1, -0.6, 0, 0, 0.3], [1], 120, distrvs=NOISE)
WANDERING = 50 + np.cumsum(arma_generate_sample([1], [1, -0.6], 120, distrvs=NOISE))
FITTED = ["ses", "holt_winters", "stepwise_ar", "bayesian_ar", "adaptive_arma"]


@pytest.mark.parametrize(("p", "window"), [(1, 500), (4, 500), (7, 25)])
def test_yule_walker_equals_statsmodels(p, window):
    seen = AR[-window:]
    phi, sigma = yule_walker(seen, p, method="mle", result_object=False)
    mean, variance, state = predict({"kind": "ar", "p": p, "method": "yule_walker", "window": window}, AR, 6)
    expected = SARIMAX(seen - seen.mean(), order=(p, 0, 0)).filter([*phi, sigma**2]).get_forecast(6)
    assert_allclose(mean, seen.mean() + expected.predicted_mean, rtol=1e-10)
    assert_allclose(variance, sigma**2 * np.cumsum(arma2ma([1, *-phi], [1], 6) ** 2), rtol=1e-10)
    likelihood = len(seen) * -stats.norm(scale=sigma).entropy()
    assert_allclose(state[[LOG_LIKELIHOOD, ORDER, ESTIMATED, SAMPLE]], [likelihood, p, p + 2, len(seen)])


def test_yule_walker_forecasts_across_a_missing_step():
    model = {"kind": "ar", "p": 3, "method": "yule_walker"}
    assert_allclose(predict(model, [*AR, np.nan], 2)[0], predict(model, AR, 3)[0][1:], rtol=1e-12)


def test_fitted_ses_equals_statsmodels():
    expected = SimpleExpSmoothing(WANDERING, initialization_method="known", initial_level=WANDERING[0]).fit()
    assert 0.1 < expected.params["smoothing_level"] < 0.9
    out = run(WANDERING, models=[once("ses", 120)])
    assert out.forecast[-1] == pytest.approx(expected.forecast(1)[0], abs=1e-3)


def test_fitted_holt_nears_statsmodels_whose_starting_values_are_estimated():
    noise = np.random.default_rng(0).standard_normal
    values = 100 + arma_generate_sample([1, -2, 1], [1, -1.4, 0.5], 400, distrvs=noise)
    expected = Holt(values, initialization_method="estimated").fit()
    mean, _, state = predict({"kind": "holt_winters", "phi": 1}, values, 3)
    assert_allclose(state[:2], [expected.params[f"smoothing_{x}"] for x in ("level", "trend")], atol=0.02)
    assert_allclose(mean, expected.forecast(3), atol=0.1)


@pytest.mark.parametrize(("offset", "join"), [(100, np.multiply), (-20, np.add)])
def test_holt_winters_finds_the_form_and_phase_of_an_exact_pattern(offset, join):
    values = join(offset + 2.0 * np.arange(45), np.resize([1.3, 0.6, 1.2, 0.9], 45))
    model = once("holt_winters", 41, window=30)
    assert_allclose(path_of(run(values[:41], models=[model], season=4, horizon=4)), values[41:], rtol=2e-3)


def test_holt_winters_carries_on_a_line_of_six_values_though_the_season_is_longer():
    out = run(3.0 + 2 * np.arange(6), models=[once("holt_winters", 6)], season=12, horizon=3)
    assert_allclose(path_of(out), [15, 17, 19], rtol=1e-6)


def test_holt_winters_with_beta_zero_has_no_trend():
    mean, *_ = predict({"kind": "holt_winters", "beta": 0}, 3.0 + 2 * np.arange(20), 3)
    assert_allclose(mean, 41)


def test_stepwise_ar_equals_backward_elimination_by_statsmodels():
    lags, targets = lagmat(AR, 13, original="sep", trim="both")
    regressors, kept = add_constant(lags), list(range(14))
    while min((fit := OLS(targets, regressors[:, kept]).fit()).tvalues[1:] ** 2) <= 3:
        del kept[1 + np.argmin(fit.tvalues[1:] ** 2)]
    assert {1, 4} <= set(kept) and len(kept) < 8  # noqa: PT018
    mean, variance, _ = predict({"kind": "stepwise_ar"}, AR, 1)
    assert_allclose([*mean, *variance], [np.r_[1, AR[:-14:-1]][kept] @ fit.params, fit.scale], rtol=1e-9)


def test_stepwise_ar_keeps_one_lag_when_none_is_useful():
    _, _, state = predict({"kind": "stepwise_ar", "threshold": 1000}, AR, 1)
    assert np.count_nonzero(state[COEFFICIENTS : COEFFICIENTS + 13]) == 1


def test_bayesian_ar_is_student_t_at_one_step_and_matches_a_plain_simulation_after():
    values, draws, rng = AR[:30], 200_000, np.random.default_rng(0)
    lags, targets = lagmat(values, 2, original="sep", trim="both")
    fit = OLS(targets, add_constant(lags)).fit()
    first = fit.get_prediction([1, values[-1], values[-2]])
    t = stats.t(fit.df_resid, first.predicted_mean[0], first.se_obs[0])
    mean, variance, _ = predict({"kind": "bayesian_ar", "p": 2}, values, 4)
    assert_allclose([mean[0], variance[0]], [t.mean(), t.var()], rtol=1e-9)

    sigma = np.sqrt(fit.ssr / rng.chisquare(fit.df_resid, draws))
    c, one, two = (
        fit.params + sigma[:, None] * rng.multivariate_normal([0] * 3, fit.cov_params(scale=1), draws)
    ).T
    paths = [values[-2], values[-1]]
    for _ in range(4):
        paths.append(c + one * paths[-1] + two * paths[-2] + sigma * rng.standard_normal(draws))
    assert_allclose(mean, np.mean(paths[2:], axis=1), atol=0.02)
    assert_allclose(variance, np.var(paths[2:], axis=1), rtol=0.03)


@pytest.mark.parametrize(("d", "values"), [(0, AR), (1, WANDERING)])
def test_adaptive_arma_reaches_scipys_least_error_at_each_step(d, values):
    origin = values[0] if d else values.mean()
    z = values - origin

    def forecasts(point, h):
        phi, theta = 1.0 if d else point[1], point[0]
        return phi ** (h - 1) * signal.lfilter([phi - theta], [1, -theta], z)

    mean, variance, _ = predict({"kind": "adaptive_arma", "d": d}, values, 3)
    for h in (1, 2, 3):
        best = optimize.differential_evolution(
            lambda point, h=h: np.mean((z[h:] - forecasts(point, h)[:-h]) ** 2),
            [(-0.999, 0.999)] * (2 - d),
            seed=0,
            strategy="rand1bin",
            popsize=40,
            tol=1e-6,
        )
        assert variance[h - 1] == pytest.approx(best.fun, rel=1e-3)
        assert mean[h - 1] == pytest.approx(origin + forecasts(best.x, h)[-1], abs=0.05)


@pytest.mark.parametrize("kind", FITTED)
def test_a_fit_copes_with_missing_steps(kind):
    values = seasonal_series(90, 4)
    holed = np.where(np.isin(np.arange(90), [0, 1, 20, 21, 22, 47, 70]), np.nan, values)
    whole, gapped = (predict({"kind": kind}, v, 1, season=4)[0] for v in (values, holed))
    assert_allclose(gapped, whole, atol=0.3 * values.std())


@pytest.mark.parametrize("kind", FITTED)
def test_a_fit_on_a_constant_forecasts_it(kind):
    assert_allclose(predict({"kind": kind}, [7.0] * 30, 3, season=4)[0], 7.0)


@pytest.mark.parametrize("kind", FITTED)
def test_a_stored_series_carries_on_at_another_horizon(kind):
    models = [{"kind": kind, "refit_every": 10, "refit_delay": 0}]
    before, after = (make_engine(models=models, horizon=horizon) for horizon in (1, 3))
    feed(before, AR[:35])
    after.restore("s", before.snapshot("s"))
    assert_allclose(path_of(feed(after, AR[35:60])), path_of(run(AR[:60], models=models, horizon=3)))


def test_seasonal_naive_repeats_the_last_season():
    assert_allclose(run_model({"kind": "seasonal_naive"}, AR, season=5)[5:], AR[:-5], rtol=0)
    mean, *_ = predict({"kind": "seasonal_naive"}, [1, 2, 3, 4, np.nan, 6], 5, season=3)
    assert_allclose(mean, [4, 2, 6, 4, 2])


def test_drift_carries_on_the_line_from_the_first_value_to_the_last():
    assert_allclose(predict({"kind": "drift"}, [1, 9, np.nan, 7, np.nan], 2)[0], [11, 13])


@pytest.mark.parametrize(
    ("model", "named"),
    [
        ({"kind": "ar", "method": "yule_walker", "d": 1}, "d does not apply"),
        ({"kind": "ar", "method": "yule_walker", "p": 8, "window": 9}, "window must be at least"),
        ({"kind": "ar", "window": 50}, "window does not apply"),
        ({"kind": "ses", "alpha": 0.5, "refit_every": 5}, "refit_every applies only"),
        ({"kind": "holt_winters", "warm_up": True}, "warm_up does not apply"),
        ({"kind": "holt_winters", "alpha": 0.5, "gamma": 0.1}, "gamma needs seasonal"),
        ({"kind": "bayesian_ar", "p": 5, "window": 10}, "window must be at least 14"),
    ],
)
def test_a_key_that_cannot_work_is_named(model, named):
    with pytest.raises(ValidationError, match=named):
        make_engine(models=[model])


def test_the_default_bank_loads_none_of_them():
    code = "import sys, aftercast.engine.settings as p; p.EngineSettings(); print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "aftercast.models.smoothing.holt_winters" in loaded
    extras = {"statsmodels", "holt_winters_fit", "yule_walker", "autoregression", "log", "stl"}
    ours = {name.rpartition(".")[2] for name in loaded if name.startswith("aftercast.models.")}
    assert extras.isdisjoint(loaded | ours)
