import pytest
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
