import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from tests.rules.sources import SLEEPY, X, Y, apply, normalised
from tests.shared import shared_columns

OPERA = {
    "mlpol_square": {"kind": "mlpol"},
    "mlpol_absolute": {"kind": "mlpol", "loss": "absolute"},
    "boa_square": {"kind": "boa"},
    "ewa_square": {"kind": "ewa", "eta": 0.0005},
    "fixed_share_square": {"kind": "fixed_share", "eta": 0.0005, "share": 0.05},
    "mlpol_square_sleeping": {"kind": "mlpol"},
}
LOSSES = {
    "square": ({}, lambda gap: 2 * gap),
    "absolute": ({"loss": "absolute"}, np.sign),
    "pinball": ({"loss": "pinball", "quantile": 0.8}, lambda gap: (gap > 0) - 0.8),
}


@pytest.mark.parametrize("column", OPERA)
def test_forecasts_equal_r_operas(column):
    table = {
        key: np.array(cells, float) for key, cells in shared_columns("reference/aggregation.csv").items()
    }
    if column.endswith("sleeping"):
        table["f.last_year"][:10] = table["f.growth"][29:59] = np.nan
    x = np.column_stack([cells for key, cells in table.items() if key.startswith("f.")])
    assert_allclose(apply(OPERA[column], table["value"], x)[0], table[column], rtol=0, atol=1e-8)


# Each of these gives the unscaled weights from the table of all the regrets so far.
def ewa(r):
    return softmax(0.02 * r.sum(axis=0))


def self_tuned_ewa(r):
    return softmax(np.sqrt(np.log(4) / (r**2).max(axis=1).sum()) * r.sum(axis=0))


def fixed_share(r):
    u = np.full(4, 0.25)
    for row in r:
        u = 0.1 / 4 + 0.9 * normalised(u * np.exp(0.02 * row))
    return u


def mlpol(r):
    return np.maximum(r.sum(axis=0), 0) / ((r**2).max() + (r**2).sum(axis=0))


def boa(r):
    eta = (2.2 * np.cumsum(r**2, axis=0)) ** -0.5
    return eta[-1] * np.exp(eta[-1] * (r - eta * r**2).sum(axis=0))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("rule", "formula", "x"),
    [
        ({"kind": "ewa", "eta": 0.02}, ewa, SLEEPY),
        ({"kind": "ewa"}, self_tuned_ewa, SLEEPY),
        ({"kind": "fixed_share", "eta": 0.02, "share": 0.1}, fixed_share, SLEEPY),
        ({"kind": "mlpol"}, mlpol, SLEEPY),
        ({"kind": "boa"}, boa, np.vstack([X[:10], SLEEPY[10:]])),
    ],
)
def test_weights_equal_the_formula_on_the_regrets_so_far(rule, formula, x, loss):
    settings, slope = LOSSES[loss]
    made, weights = apply({**rule, **settings}, Y, x)
    regrets = np.nan_to_num(slope(made - Y)[:, None] * (made[:, None] - x))
    for t in range(1, len(Y)):
        u = formula(regrets[:t]) * ~np.isnan(x[t])
        assert_allclose(weights[t], normalised(u if u.any() else ~np.isnan(x[t])), atol=1e-9)


@pytest.mark.parametrize("kind", ["ewa", "fixed_share", "mlpol", "boa"])
def test_the_pinball_loss_finds_its_quantile(kind):
    y = np.random.default_rng(0).normal(0, 1, 3000)
    made, _ = apply({"kind": kind, "loss": "pinball", "quantile": 0.8}, y, np.tile([-2.0, 2.0], (3000, 1)))
    # Fixed share keeps pulling toward equal weights, and so toward the median.
    assert (y < made)[1000:].mean() == pytest.approx(0.8, abs=0.25 if kind == "fixed_share" else 0.03)
