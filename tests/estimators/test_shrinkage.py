import numpy as np
import pandas as pd
import pytest
from pypfopt.risk_models import CovarianceShrinkage
from sklearn.covariance import OAS, LedoitWolf

from support.estimators import assert_same_covariance, factor_returns
from thetafolio.estimators import EstimationError, ShrinkageFactorModel

shapes = pytest.mark.parametrize("shape", [(60, 150), (70, 50), (500, 20), (9, 2)], ids=str)


@shapes
@pytest.mark.parametrize(("method", "oracle"), [("ledoit_wolf", LedoitWolf), ("oas", OAS)])
def test_the_covariance_is_scikit_learns(shape, method, oracle):
    returns = factor_returns(*shape)
    assert_same_covariance(ShrinkageFactorModel(method).fit(returns), oracle().fit(returns), 1e-12)


def test_a_long_window_of_twin_assets_gives_few_columns():
    returns = factor_returns(500, 4)[:, [0, 1, 2, 3, 3]]
    model = ShrinkageFactorModel().fit(returns)
    assert model.loadings_.shape[1] <= 5
    assert_same_covariance(model, LedoitWolf().fit(returns))


def test_an_unknown_method_is_refused():
    with pytest.raises(EstimationError, match="'oas'"):
        ShrinkageFactorModel("best").fit(factor_returns(20, 4))


def pyportfolioopt(returns, target):
    peer = CovarianceShrinkage(pd.DataFrame(returns), returns_data=True, frequency=1)
    peer.S = np.cov(returns.T, ddof=0)  # as in the paper; the peer mixes it with ddof 1
    covariance = peer.ledoit_wolf({"single_index": "single_factor"}.get(target, target))
    assert 0 < peer.delta < 1
    return covariance


@pytest.mark.parametrize("shape", [(60, 150), (70, 50), (500, 20)], ids=str)
@pytest.mark.parametrize("target", ["single_index", "constant_correlation"])
def test_structured_targets_match_pyportfolioopt(shape, target):
    returns = factor_returns(*shape)
    model = ShrinkageFactorModel(target=target).fit(returns)
    assert model.loadings_.shape[1] <= shape[0] + 1
    assert_same_covariance(model, pyportfolioopt(returns, target))


def test_the_mean_correlation_may_be_negative():
    returns = factor_returns(80, 4) * [1, 1, -1, -1]
    assert np.corrcoef(returns.T).sum() < 4
    model = ShrinkageFactorModel(target="constant_correlation").fit(returns)
    assert_same_covariance(model, pyportfolioopt(returns, "constant_correlation"))


def test_oas_has_one_target():
    with pytest.raises(EstimationError, match="ledoit_wolf"):
        ShrinkageFactorModel("oas", target="single_index").fit(factor_returns(20, 4))


@shapes
@pytest.mark.parametrize(("method", "oracle"), [("ledoit_wolf", LedoitWolf), ("oas", OAS)])
def test_a_constant_column_gets_scikit_learns_variance(shape, method, oracle):
    returns = factor_returns(*shape)
    returns[:, 1] = 0.001
    assert_same_covariance(ShrinkageFactorModel(method).fit(returns), oracle().fit(returns), 1e-12)
    with pytest.raises(EstimationError, match="vary"):
        ShrinkageFactorModel(method).fit(0 * returns)
