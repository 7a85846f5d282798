import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import laplace, norm, t

from tests.driving import combine

RNG = np.random.default_rng(3)
Y = RNG.normal(10, 1, 300)
SOURCES = {name: Y + RNG.normal(0, spread, 300) for name, spread in (("a", 1.0), ("b", 1.1), ("c", 1.3))}
X = np.array(list(SOURCES.values())).T


@pytest.mark.parametrize("start", [0, 40])
def test_classic_after_equals_the_formula_of_zou_and_yang(start):
    errors = (Y[:, None] - X)[start:]
    variances = np.cumsum(errors**2, axis=0) / np.arange(1, len(errors) + 1)[:, None]
    likelihoods = norm.logpdf(errors[1:], scale=np.sqrt(variances[:-1]))
    # The first error only gives a variance, so the weights first move after the second.
    log_weights = np.vstack([np.zeros((start + 2, 3)), np.cumsum(likelihoods, axis=0)[:-1]])
    out = combine({"kind": "after", "classic": True, "start": start}, Y, SOURCES)
    assert_allclose(out.made, (softmax(log_weights, axis=1) * X).sum(axis=1), rtol=1e-10)


def test_mean_is_the_mean_of_the_sources_that_are_awake():
    x = X.copy()
    x[50:80, 1] = np.nan
    out = combine({"kind": "mean"}, Y, dict(zip("abc", x.T, strict=True)))
    assert_allclose(out.made, np.nanmean(x, axis=1), rtol=1e-12)


def test_a_sleeper_is_charged_the_combinations_loss_and_so_keeps_its_share():
    sleeper = SOURCES["b"].copy()
    sleeper[6:200] = np.nan
    asleep = combine({"kind": "after", "classic": True}, Y, {**SOURCES, "b": sleeper}).weights["b"]
    awake = combine({"kind": "after", "classic": True}, Y, SOURCES).weights["b"]
    assert not asleep[6:200].any()
    assert asleep[200] == pytest.approx(awake[6], rel=1e-9)


def test_the_last_value_is_published_while_every_model_sleeps():
    out = combine({"kind": "after"}, Y[:5], {"a": [np.nan] * 5})
    assert_allclose(out.forecast, Y[:5], rtol=0)
    assert out.results.leader == [""] * 5


def test_only_the_default_form_leaves_an_early_leader():
    rng = np.random.default_rng(0)
    y, late = rng.normal(0, 1, 5100), np.arange(5100) >= 5000
    sources = {"a": y + rng.normal(0, np.where(late, 2, 0.5)), "b": y + rng.normal(0, 1, 5100)}
    assert combine({"kind": "after"}, y, sources).weights["b"][-1] > 0.9
    assert combine({"kind": "after", "classic": True}, y, sources).weights["b"][-1] < 0.1


@pytest.mark.parametrize(
    ("settings", "unit"),
    [
        ({"loss": "laplace"}, laplace(scale=0.5**0.5)),
        ({"loss": "student_t"}, t(4, scale=(2 / 4) ** 0.5)),
        ({"loss": "student_t", "degrees": 7}, t(7, scale=(5 / 7) ** 0.5)),
    ],
)
def test_the_other_losses_are_scipys_likelihoods_with_the_same_variance(settings, unit):
    assert unit.var() == pytest.approx(1)
    errors = Y[:, None] - X
    spreads = np.sqrt(np.cumsum(errors**2, axis=0) / np.arange(1, len(Y) + 1)[:, None])[:-1]
    likelihoods = unit.logpdf(errors[1:] / spreads) - np.log(spreads)
    log_weights = np.vstack([np.zeros((2, 3)), np.cumsum(likelihoods, axis=0)[:-1]])
    out = combine({"kind": "after", "classic": True, **settings}, Y, SOURCES)
    assert_allclose(out.made, (softmax(log_weights, axis=1) * X).sum(axis=1), rtol=1e-10)
