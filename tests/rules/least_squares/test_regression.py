import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from statsmodels.multivariate.pca import PCA
from statsmodels.regression.linear_model import OLS, WLS

from tests.driving import feed, make_engine
from tests.rules.sources import ERRORS, X, Y, apply, named, normalised

STEPS = (12, 30, 159)
FORMS = ["intercept", "no_intercept", "convex", "components"]


def regress(form, y=Y, x=X, **settings):
    return apply({"kind": "regression", "form": form, **settings}, y, x)


def with_constant(x):
    return np.column_stack([x, np.ones(len(x))])


@pytest.mark.parametrize("forgetting", [1, 0.9])
@pytest.mark.parametrize(("form", "design"), [("intercept", with_constant(X)), ("no_intercept", X)])
def test_the_free_forms_equal_statsmodels_weighted_least_squares(form, design, forgetting):
    made, weights = regress(form, forgetting=forgetting)
    for t in STEPS:
        fit = WLS(Y[:t], design[:t], weights=forgetting ** np.arange(t)[::-1]).fit()
        assert_allclose(weights[t], fit.params[:4], atol=1e-7)
        assert made[t] == pytest.approx(design[t] @ fit.params, abs=1e-7)


@pytest.mark.parametrize("forgetting", [1, 0.8])
def test_the_convex_form_equals_scipys_non_negative_least_squares(forgetting):
    rng = np.random.default_rng(2)
    errors = np.column_stack([ERRORS, ERRORS @ rng.normal(0.3, 0.5, (4, 5)) + rng.normal(0, 0.5, (160, 5))])
    _, weights = regress("convex", x=Y[:, None] - errors, forgetting=forgetting)
    for t in range(12, 160):
        # Least squares with one more row, Σu = 1, has its minimum on the ray through the simplex's.
        rows = errors[:t] * np.sqrt(forgetting ** np.arange(t)[::-1, None])
        u, _ = nnls(np.vstack([rows, np.ones(9)]), np.append(np.zeros(t), 1))
        assert_allclose(weights[t], normalised(u), atol=1e-6)
    assert (weights[12:] == 0).any()


@pytest.mark.parametrize("components", [1, 2, 4])
def test_the_components_form_equals_statsmodels_pca_then_ols(components):
    made, _ = regress("components", components=components)
    for t in STEPS:
        standard = (X - X[:t].mean(axis=0)) / X[:t].std(axis=0)
        scores = with_constant(standard @ PCA(X[:t], ncomp=components).eigenvecs)
        assert made[t] == pytest.approx(scores[t] @ OLS(Y[:t], scores[:t]).fit().params, abs=1e-6)


@pytest.mark.parametrize("form", ["intercept", "no_intercept", "convex"])
def test_collinear_sources_add_nothing(form):
    more = np.column_stack([X, X[:, 0], X[:, 1], X[:, :3].mean(axis=1)])
    assert_allclose(regress(form, x=more)[0][20:], regress(form)[0][20:], atol=1e-5)


@pytest.mark.parametrize("form", ["intercept", "convex", "components"])
def test_a_large_offset_changes_nothing(form):
    shifted, _ = regress(form, 1e9 + Y * 1e-3, 1e9 + X * 1e-3)
    assert_allclose((shifted[20:] - 1e9) * 1e3, regress(form)[0][20:], atol=0.01)


def test_through_zero_a_large_offset_makes_the_weights_sum_to_one():
    _, weights = regress("no_intercept", 1e9 + Y * 1e-3, 1e9 + X * 1e-3)
    gaps = OLS(ERRORS[:159, 0], X[:159, 1:] - X[:159, :1]).fit()
    assert weights[159].sum() == pytest.approx(1, abs=1e-9)
    assert_allclose(weights[159, 1:], gaps.params, atol=0.15)


def test_while_a_source_sleeps_the_rest_are_fitted_without_it():
    x = X.copy()
    x[60:, 1] = np.nan
    assert_allclose(regress("intercept", x=x)[0][60:], regress("intercept", x=X[:, [0, 2, 3]])[0][60:])


@pytest.mark.parametrize(
    "rule",
    [*({"kind": "regression", "form": form} for form in FORMS), {"kind": "bates_granger", "method": 4}],
    ids=str,
)
def test_a_source_added_to_the_bank_is_not_taken_for_a_perfect_one(rule):
    old, new = (
        make_engine(models=[{"kind": "external", "name": list(named(X[:, :n]))}], rule=rule) for n in (3, 4)
    )
    feed(old, Y[:120], outside=named(X[:120, :3]))
    new.restore("s", old.snapshot("s"))
    assert feed(new, Y[120:], outside=named(X[120:])).weights["s3"][:5].max() < 0.5


def test_the_mean_stands_in_until_there_are_two_errors_for_each_coefficient():
    made, _ = regress("intercept")
    assert_allclose(made[:10], X[:10].mean(axis=1))
    assert made[10] == pytest.approx(OLS(Y[:10], with_constant(X[:10])).fit().predict(with_constant(X))[10])
