"""A user's objective may be given either form of risk model, so both answer alike."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import LedoitWolf

from support.models import dense, random_model
from thetafolio.estimators import PCAFactorModel
from thetafolio.optimizers import (
    DenseCovariance,
    FactorModel,
    InvalidProblemError,
    hierarchical_risk_parity,
    min_variance,
    risk_parity,
)

ASSETS = list("abcde")
B, DELTA = random_model(np.random.default_rng(0), 5, 2)
MATRIX = pd.DataFrame(dense(B, DELTA), ASSETS, ASSETS)
FORMS = [FactorModel(pd.DataFrame(B, ASSETS), DELTA), DenseCovariance(MATRIX.copy())]


@pytest.mark.parametrize("risk", FORMS, ids=repr)
def test_variance_matches_weights_by_label(risk):
    x = np.array([0.25, 0, 0, 0.75, 0])
    assert risk.variance({"d": 0.75, "a": 0.25}) == pytest.approx(x @ MATRIX @ x)
    assert_allclose(min_variance(risk).weights, min_variance(MATRIX).weights, atol=1e-12)
    with pytest.raises(InvalidProblemError, match="not in the risk model: z"):
        risk.variance({"z": 1.0})


@pytest.mark.parametrize("risk", FORMS, ids=repr)
def test_to_dense_keeps_the_labels(risk):
    pd.testing.assert_frame_equal(risk.to_dense(), MATRIX)


def test_to_dense_gives_a_copy():
    risk = DenseCovariance(np.eye(2))
    risk.to_dense()[:] = 0.0
    assert risk.variance([1, 0]) == 1.0


def test_a_fitted_estimator_is_a_risk_model():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (60, 4)), columns=[*"ABCD"])
    pca, shrunk = PCAFactorModel(1).fit(returns), LedoitWolf().fit(returns)
    factors = FactorModel(pca.loadings_, pca.specific_variance_)
    matrix = pd.DataFrame(shrunk.covariance_, returns.columns, returns.columns)
    for solve in (min_variance, risk_parity, hierarchical_risk_parity):
        for fitted, model in ((pca, factors), (shrunk, matrix)):
            pd.testing.assert_series_equal(solve(fitted).weights, solve(model).weights)
    with pytest.raises(InvalidProblemError, match=r"call its fit\(returns\) first"):
        min_variance(PCAFactorModel(1))
