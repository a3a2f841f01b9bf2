import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypfopt import HRPOpt

from support.models import dense, random_model
from thetafolio.optimizers import FactorModel, InvalidProblemError, hierarchical_risk_parity


@pytest.mark.parametrize("linkage", ["single", "complete", "average", "weighted", "ward"])
@pytest.mark.parametrize("n", [2, 7, 45])
def test_matches_pyportfolioopt(linkage, n):
    rng = np.random.default_rng(n)
    B, delta = random_model(rng, n, 4)
    B *= rng.choice([-1, 1, 1], (n, 1))
    names = [f"A{i}" for i in range(n)]
    covariance = pd.DataFrame(dense(B, delta), names, names)
    expected = pd.Series(HRPOpt(cov_matrix=covariance).optimize(linkage))[names]
    for risk in (covariance, 1e-5 * covariance, FactorModel(pd.DataFrame(B, names), delta)):
        weights = hierarchical_risk_parity(risk, linkage).weights
        pd.testing.assert_series_equal(weights, expected, rtol=1e-12, atol=0)


def test_matches_pyportfolioopt_on_real_returns():
    from skfolio.datasets import load_sp500_dataset

    returns = load_sp500_dataset().pct_change().iloc[-500:]
    expected = pd.Series(HRPOpt(returns).optimize())[returns.columns]
    assert_allclose(hierarchical_risk_parity(returns.cov()).weights, expected, rtol=1e-12)


def test_uncorrelated_assets_get_inverse_variance_weights():
    inverse = np.arange(1.0, 8)
    assert_allclose(hierarchical_risk_parity(np.diag(1 / inverse)).weights, inverse / 28)
    assert hierarchical_risk_parity([[0.1]]).weights == [1.0]


def test_mistakes():
    with pytest.raises(InvalidProblemError, match="'ward', not 'nearest'"):
        hierarchical_risk_parity(np.eye(2), "nearest")
    with pytest.raises(InvalidProblemError, match="asset 1 is not positive"):
        hierarchical_risk_parity(np.diag([1.0, 0]))
