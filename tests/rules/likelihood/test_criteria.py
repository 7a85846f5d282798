import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tools import eval_measures
from statsmodels.tsa.arima_process import arma_generate_sample

from tests.driving import run

ORDERS = [1, 2, 3, 4]
Y = arma_generate_sample([1, -0.4, -0.25, 0.2], [1], 60, distrvs=np.random.default_rng(4).standard_normal)
STEPS = range(10, 60)
MEASURES = {
    "aic": eval_measures.aic,
    "aicc": eval_measures.aicc,
    "bic": eval_measures.bic,
    "hq": eval_measures.hqic,
}


def criteria(criterion, n):
    """statsmodels' criterion of each order on the first n values, counting the mean and the variance."""
    sigmas = [yule_walker(Y[:n], p, method="mle")[1] for p in ORDERS]
    likelihoods = -n / 2 * (np.log(2 * np.pi * np.square(sigmas)) + 1)
    return np.array([MEASURES[criterion](llf, n, p + 2) for llf, p in zip(likelihoods, ORDERS, strict=True)])


def weights(**rule):
    out = run(Y, models=[{"kind": "ar", "p": ORDERS, "method": "yule_walker"}], rule=rule, season=1)
    return np.column_stack(list(out.weights.values()))[STEPS]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("criterion", ["aic", "bic"])
def test_information_weights_follow_statsmodels_criteria(criterion):
    expected = [softmax(-criteria(criterion, n) / 2) for n in STEPS]
    assert_allclose(weights(kind="information", criterion=criterion), expected, atol=1e-9)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("criterion", MEASURES)
def test_select_takes_the_lowest_of_statsmodels_criteria(criterion):
    chosen = [criteria(criterion, n).argmin() for n in STEPS]
    assert len(set(chosen)) > 1
    assert_allclose(weights(kind="select", criterion=criterion), np.eye(4)[chosen])
