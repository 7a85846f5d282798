"""ARIMA models against statsmodels, which is the source of every expected number here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_generate_sample
from statsmodels.tsa.statespace.sarimax import SARIMAX

from aftercast.models.arima import arima, arma_search, auto_arima, kalman
from aftercast.models.arima.differenced import Differenced, Estimate
from aftercast.models.base import ESTIMATED, LOG_LIKELIHOOD, ORDER, SAMPLE, Shape
from tests.driving import feed, make_engine, run, run_model, seasonal_series
from tests.models.leaf import forecasts
from tests.shared import shared_columns

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")

HORIZON = 9


def simulate(ar, ma, length, seed=0):
    return arma_generate_sample(ar, ma, length, distrvs=np.random.default_rng(seed).standard_normal)


def paths(node, cells, values):
    """The means and variances that a fitted node forecasts after each value."""
    return forecasts(node, np.r_[cells, np.zeros(node.size - node.fitted)], values, HORIZON)


@pytest.mark.parametrize("missing", [[], [2, 20, 21, 22, 150]], ids=["complete", "with gaps"])
@pytest.mark.parametrize(
    ("orders", "params"),
    [
        ((2, 0, 1, 0, 0, 0), [0.6, 0.2, 0.4]),
        ((0, 1, 0, 0, 0, 0), []),
        ((0, 1, 1, 0, 0, 0), [-0.99]),
        ((1, 2, 2, 0, 0, 0), [-0.3, -0.5, 0.2]),
        ((0, 1, 1, 0, 1, 1), [-0.4, -0.6]),
        ((1, 0, 1, 1, 1, 2), [0.7, 0.2, 0.3, -0.5, 0.1]),
    ],
)
def test_the_filter_forecasts_what_statsmodels_does(orders, params, missing):
    y = seasonal_series(160, 4) - 100
    y[missing] = np.nan
    model = SARIMAX(y, order=orders[:3], seasonal_order=(*orders[3:], 4), use_exact_diffuse=True)
    theirs = model.filter([*params, 2.0])
    node = arima.Arima(**dict(zip("pdqPDQ", orders, strict=True))).node(Shape(4, HORIZON))
    data = Differenced(y, orders[1], orders[4], 4)
    ar, ma = theirs.polynomial_reduced_ar, theirs.polynomial_reduced_ma
    estimate = Estimate(ar, ma, len(params), 2.0 / data.scale**2, 0.0, -data.centre / data.scale)
    means, variances = paths(node, data.fit(estimate, arima.Orders(*orders, 4).steps).cells, y)
    assert_allclose(means[9:-1, 0], theirs.fittedvalues[10:], atol=1e-5)
    assert_allclose(means[-1], theirs.forecast(HORIZON), atol=1e-5)
    psi = theirs.impulse_responses(HORIZON - 1)
    assert_allclose(variances[-1], 2.0 * np.cumsum(psi**2), rtol=1e-9)


@pytest.mark.parametrize("orders", [(1, 0, 1, 0, 0, 0), (0, 0, 0, 0, 0, 0), (0, 1, 1, 0, 1, 1)])
def test_a_fit_finds_statsmodels_own_model_and_likelihood(orders):
    y = seasonal_series(120, 4) if orders[1] else 50 + 3 * simulate([1, -0.7], [1, 0.4], 120)
    theirs = ARIMA(y[:100], order=orders[:3], seasonal_order=(*orders[3:], 4)).fit()
    model = {"kind": "arima", **dict(zip("pdqPDQ", orders, strict=True))}
    ours = run_model({**model, "min_history": 100, "refit_delay": 0}, y, season=4)
    assert np.isnan(ours[:100]).all()
    assert_allclose(ours[100:], theirs.apply(y).fittedvalues[100:], atol=0.02)
    cells = arima.fit(arima.Orders(*orders, 4), y[:100], 1).cells
    assert cells[LOG_LIKELIHOOD] == pytest.approx(theirs.llf, abs=0.02)
    assert cells[kalman.VARIANCE] == pytest.approx(theirs.params[-1], rel=0.02)
    assert cells[ORDER] == sum(orders) - orders[1] - orders[4]
    assert (cells[ESTIMATED], cells[SAMPLE]) == (len(theirs.params), theirs.nobs_effective)


def test_a_search_that_stops_short_is_a_failed_fit(monkeypatch):
    monkeypatch.setattr(arima, "MAX_ITERATIONS", 1)
    with pytest.raises(ValueError, match="did not converge"):
        arima.fit(arima.Orders(2, 0, 2, 0, 0, 0, 1), seasonal_series(80, 7), 1)


def test_the_lake_huron_forecasts_match_statsmodels():
    y = np.array(shared_columns("papers/lake_huron.csv")["value"], float)
    expected = np.array(shared_columns("reference/lake_huron_after.csv")["after"], float)
    grid = {"kind": "arima", "p": [0, 1, 2], "d": [0, 1], "q": [0, 1, 2]}
    engine = make_engine(
        models=[{**grid, "min_history": 78, "refit_every": 1, "refit_delay": 0}],
        rule={"kind": "after", "classic": True, "start": 78},
    )
    assert_allclose(feed(engine, y).made[78:], expected, atol=0.03, rtol=0)
    assert engine.take_totals().failed_fits == 0


@pytest.mark.parametrize(("season", "orders"), [(1, {"D": 1}), (168, {"Q": 1}), (2, {"p": 2, "P": 1})])
def test_a_seasonal_model_sleeps_where_it_cannot_work(season, orders):
    model = {"kind": "arima", "min_history": 10, "refit_delay": 0, **orders}
    engine = make_engine(models=[model], season=season)
    (forecasts,) = feed(engine, seasonal_series(30, 4)).each.values()
    assert np.isnan(forecasts).all()
    assert engine.take_totals().fits == 0


@pytest.mark.parametrize(
    ("model", "key"),
    [
        ({"kind": "arima", "d": 3}, r"0\.d"),
        ({"kind": "arima", "p": 5, "window": 6}, "window"),
        ({"kind": "auto_arima", "min_history": 8}, "min_history"),
    ],
)
def test_a_parameter_out_of_range_is_named(model, key):
    with pytest.raises(ValidationError, match=key):
        make_engine(models=[model])


@pytest.mark.parametrize(("p", "q"), [(1, 0), (3, 0), (0, 2), (2, 1)])
def test_the_quick_search_reaches_statsmodels_optimum(p, q):
    y = simulate([1, -0.9, 0.4], [1, 0.5], 150)
    y[[30, 31, 90]] = np.nan
    data = Differenced(y, 0, 0, 1)
    ours, theirs = arma_search.maximise(data, p, q), ARIMA(data.z, order=(p, 0, q), trend="n").fit()
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=0.01)
    assert_allclose(np.r_[-ours.ar[1:], ours.ma[1:], ours.variance], theirs.params, atol=0.01)


def test_modified_ang_differences_seasonally_only_where_there_is_a_season():
    def lost(y):
        return [data.lost for data in auto_arima.differences(y, 12)]

    assert lost(np.tile(np.eye(12)[0], 8) * 30 + simulate([1], [1], 96)) == [12, 13, 14]
    assert lost(simulate([1], [1], 96)) == [0, 1, 2]


def test_modified_ang_forecasts_nearly_as_well_as_the_true_model():
    y = simulate([1, -1.6, 0.6], [1], 400)
    ours = run_model({"kind": "auto_arima", "min_history": 300, "refit_delay": 0}, y)
    truth = 1.6 * y[299:-1] - 0.6 * y[298:-2]
    assert np.mean((ours[300:] - truth) ** 2) < 0.05


@pytest.mark.parametrize("season", [1, 12, 168])
def test_modified_ang_continues_a_line_from_nine_values(season):
    model = {"kind": "auto_arima", "min_history": 9, "refit_delay": 0}
    out = run(5.0 + 2 * np.arange(9), models=[model], season=season)
    assert out.forecast[-1] == pytest.approx(23)


def test_a_fit_at_which_the_likelihood_breaks_down_is_not_used():
    # On these values statsmodels 0.15 converges to a log-likelihood of 1,917, and a forecast of 2,281.
    values = np.array(shared_columns("papers/clay_bricks.csv")["value"][:119], dtype=float)
    model = {"kind": "arima", "p": 4, "d": 1, "q": 4, "min_history": 119, "refit_delay": 0}
    assert abs(run(values, models=[model]).forecast[-1] - values[-1]) < 100
