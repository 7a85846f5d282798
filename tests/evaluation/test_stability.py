"""The candidates' fits against statsmodels, and the measures on series whose nature is known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import ar_select_order
from statsmodels.tsa.arima.model import ARIMA

from aftercast.evaluation.candidates import Order, fit
from aftercast.evaluation.stability import DEFAULT_ORDERS, Unmeasurable, measure_stability

NOISE = np.random.default_rng(5).normal(size=600)
AR_ORDERS = [Order(p, 0, 0) for p in range(5)]


@pytest.mark.parametrize("order", [Order(2, 0, 0), Order(1, 0, 1), Order(1, 1, 1), Order(0, 2, 2)], ids=str)
def test_the_quick_fit_is_close_to_statsmodels_exact_likelihood(order):
    y = lfilter([1, 0.4, 0.2][: order.q + 1], [1, -0.6, 0.2][: order.p + 1], NOISE)
    for _ in range(order.d):
        y = y.cumsum()
    exact, quick = ARIMA(y + 50, order=order).fit(), fit(y + 50, order, len(y) - order.p - order.d)
    assert [*-quick.ar[1:], *quick.ma[1:]] == pytest.approx([*exact.arparams, *exact.maparams], abs=0.02)
    assert quick.sigma == pytest.approx(exact.params[-1] ** 0.5, rel=0.01)
    assert quick.forecast == pytest.approx(exact.forecast()[0], abs=0.05)


def test_a_moving_averages_likelihood_is_statsmodels_exact_one_even_near_a_unit_root():
    y = lfilter([1, -1.3, 0.35], [1], NOISE)[100:160].cumsum()
    quick = fit(y, Order(0, 1, 2), 59)
    exact = ARIMA(np.diff(y), order=(0, 0, 2), trend="n").loglike(np.append(quick.ma[1:], quick.sigma**2))
    assert quick.misfit + 59 / 2 * np.log(2 * np.pi * np.e) == pytest.approx(-exact)


def test_a_long_clear_autoregression_suits_selecting_at_any_scale():
    y = lfilter([1], [1, -0.9, 0.5], NOISE)
    found, scaled = (measure_stability(y * scale, AR_ORDERS, "bic") for scale in (1, 1e90))
    lags = ar_select_order(y, 4, ic="bic").ar_lags
    assert (found["selected"], found["advice"]) == (f"ARIMA({len(lags)},0,0)", "select")
    changes = [row["forecast_change"] for row in found["perturbation"]]
    assert changes == sorted(changes)
    assert [row["forecast_change"] for row in scaled["perturbation"]] == pytest.approx(changes)


def test_short_series_with_many_weak_lags_mostly_suit_combining():
    parts = np.split(lfilter([1], [1, -0.3, -0.2, 0.15, -0.15], NOISE)[:200], 5)
    assert [measure_stability(y, AR_ORDERS, "aic")["advice"] for y in parts].count("combine") >= 3


@pytest.mark.parametrize(
    ("values", "cause"),
    [(NOISE[:10], "need 24 values"), (np.ones(50), "constant"), (np.arange(50.0), "exactly")],
)
def test_a_series_that_cannot_be_judged_says_why(values, cause):
    with pytest.raises(Unmeasurable, match=cause):
        measure_stability(values, DEFAULT_ORDERS, "aic")
