"""Returns to estimate from, and the estimators that every general test runs over."""

import numpy as np
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

from thetafolio.estimators import (
    AdaptiveFactorModel,
    PCAFactorModel,
    RegressionFactorModel,
    SampleCovariance,
    ScikitLearnAdapter,
    ShrinkageFactorModel,
)

ESTIMATORS = [
    PCAFactorModel(),
    ShrinkageFactorModel(),
    SampleCovariance(),
    AdaptiveFactorModel(),
    RegressionFactorModel(),
    ScikitLearnAdapter(),
    PCAFactorModel(
        "auto",
        correlation=True,
        half_life=200,
        volatility_half_life=100,
        james_stein=True,
        specific_shrinkage=0.1,
    ),
    ShrinkageFactorModel(target="single_index"),
    ShrinkageFactorModel(target="constant_correlation"),
]


def factor_returns(n_bars, n_assets, seed=0):
    """Fat-tailed returns with a market and five lesser factors."""
    rng = np.random.default_rng(seed)
    loadings = np.vstack([rng.normal(1, 0.3, n_assets), rng.normal(0, 0.35, (5, n_assets))])
    specific = rng.standard_t(5, (n_bars, n_assets)) * rng.uniform(0.5, 1.5, n_assets)
    return 0.0004 + 0.01 * (rng.standard_t(5, (n_bars, 6)) @ loadings + specific)


def dense(model):
    """Σ from a fitted estimator, or from what a rolling update returns."""
    if hasattr(model, "loadings_"):
        model = (model.loadings_, model.specific_variance_)
    if isinstance(model, tuple):
        loadings, specific = map(np.asarray, model)
        return loadings @ loadings.T + np.diag(specific)
    return np.asarray(getattr(model, "covariance_", model))


def assert_same_covariance(actual, expected, tolerance=1e-11):
    """Each entry is compared at its own two assets' scale."""
    actual, expected = dense(actual), dense(expected)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert_allclose(actual / scale, expected / scale, rtol=0, atol=tolerance)


def scikit_learn_pca(returns, n_factors=6):
    pca = PCA(n_factors, svd_solver="full").fit(returns)
    loadings = pca.components_.T * np.sqrt(pca.explained_variance_)
    variance = returns.var(axis=0, ddof=1)
    return loadings, np.maximum(variance - (loadings**2).sum(axis=1), 1e-3 * variance)
