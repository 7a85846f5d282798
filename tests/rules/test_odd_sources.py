"""Every form of every rule that takes outside sources keeps sound weights, whatever the sources do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aftercast import rules
from aftercast.registry import find_kind
from tests.rules.sources import X, Y, apply

CLASSES = {kind: find_kind(rules.__name__, rules.KINDS, kind) for kind in rules.KINDS}
FORMS = [
    {"kind": kind, **example}
    for kind, rule in CLASSES.items()
    for example in rule.examples
    if not rule.needs_likelihood
]
pytestmark = pytest.mark.parametrize("rule", FORMS, ids=str)


def is_free(rule):
    """Whether the weights are regression coefficients, which may have any sign and sum."""
    return rule["kind"] == "regression" and rule.get("form") != "convex"


def learns(rule):
    return rule["kind"] not in ("mean", "median", "trimmed", "winsorized")


def sound(rule, x):
    made, weights = apply(rule, Y, x)
    assert np.isfinite(made).all()
    assert not weights[np.isnan(x)].any()
    if is_free(rule):
        assert np.abs(weights[20:]).max() < 3
    else:
        assert (weights >= 0).all()
        assert_allclose(weights.sum(axis=1), 1, rtol=1e-12)
    return made, weights


def rmse(forecasts, rows=slice(30, None)):
    return np.sqrt(np.mean((Y - forecasts)[rows] ** 2))


def test_one_source_is_followed(rule):
    made, _ = sound(rule, X[:, :1])
    if is_free(rule) or "bias" in rule:
        assert rmse(made) < 1.1 * rmse(X[:, 0])
    else:
        assert_allclose(made, X[:, 0], rtol=0)


def test_two_identical_sources_forecast_as_one(rule):
    made, weights = sound(rule, X[:, [0, 0]])
    assert_allclose(made[6:], apply(rule, Y, X[:, :1])[0][6:], rtol=1e-7)
    assert is_free(rule) or weights[-1] == pytest.approx([0.5, 0.5], abs=1e-4)


def test_a_source_with_zero_error_leads(rule):
    made, weights = sound(rule, np.column_stack([X[:, 1:], Y]))
    if learns(rule) and "quantile" not in rule:
        assert weights[-30:].mean(axis=0).argmax() == 3
        assert rmse(made) < rmse(X[:, 1])


@pytest.mark.parametrize(
    "rows", [slice(None), slice(50, 51), slice(50, None)], ids=["always", "once", "from 50"]
)
def test_a_source_that_says_1e30_leaves_the_weights_sound(rule, rows):
    x = X.copy()
    x[rows, 3] = 1e30
    made, weights = sound(rule, x)
    if rule["kind"] in ("mean", "fixed_share", "ewa", "boa", "mlpol") or rule.get("method") in (2, 5):
        # These keep some weight on every source, or cut it only step by step.
        assert rows.stop or weights[-30:, 3].mean() <= 0.25
    else:
        assert rmse(made, slice(60, None)) < 2 * rmse(X[:, 0])


@pytest.mark.parametrize("first", [0, 30])
def test_a_source_that_sleeps_100_steps_is_used_again(rule, first):
    x = X.copy()
    x[first : first + 100, 0] = np.nan
    made, weights = sound(rule, x)
    back = slice(first + 100, None)
    assert weights[back, 0].max() > 0.01
    assert rmse(made, back) < 1.5 * rmse(X[:, 1], back)
