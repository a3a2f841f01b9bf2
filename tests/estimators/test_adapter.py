import numpy as np
import pytest
from sklearn.covariance import OAS, EmpiricalCovariance, MinCovDet, ShrunkCovariance
from sklearn.decomposition import PCA, FactorAnalysis

from support.estimators import assert_same_covariance, factor_returns
from thetafolio.estimators import EstimationError, ScikitLearnAdapter

RETURNS = factor_returns(60, 10)


@pytest.mark.parametrize(
    "inner", [OAS(), ShrunkCovariance(shrinkage=0.3, assume_centered=True)], ids=repr
)
def test_a_covariance_is_split_exactly(inner):
    model = ScikitLearnAdapter(inner).fit(RETURNS)
    assert not hasattr(inner, "covariance_")
    assert_same_covariance((model.loadings_, model.specific_variance_), inner.fit(RETURNS))


def test_factor_analysis_by_name_keeps_its_own_factors():
    model = ScikitLearnAdapter("FactorAnalysis", parameters={"n_components": 2}).fit(RETURNS)
    assert model.loadings_.shape == (10, 2)
    assert_same_covariance(model, FactorAnalysis(2).fit(RETURNS).get_covariance())


def test_a_random_estimator_is_seeded():
    model = ScikitLearnAdapter("MinCovDet").fit(RETURNS)
    assert_same_covariance(model, MinCovDet(random_state=0).fit(RETURNS))


def test_a_singular_covariance_stays_dense():
    model = ScikitLearnAdapter(EmpiricalCovariance()).fit(RETURNS).fit(RETURNS[:5])
    assert not hasattr(model, "loadings_")
    assert_same_covariance(model, np.cov(RETURNS[:5].T, ddof=0))


def test_an_estimator_of_something_else_is_refused():
    with pytest.raises(EstimationError, match="must set covariance_"):
        ScikitLearnAdapter(PCA(2)).fit(RETURNS)
