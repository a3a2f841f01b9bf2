"""Daily long-only minimum-variance backtests in other libraries, each at its fastest settings.

Each takes returns with no gaps and decides on every bar that has a full window behind it and a
bar after it. Weights are labelled as ours are, by the last bar that the decision saw.
"""

import tempfile
from dataclasses import dataclass

import cvxportfolio as cvx
import numpy as np
import pandas as pd
from cvxportfolio.estimator import Estimator
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import LedoitWolf
from skfolio.optimization import MeanRisk
from skfolio.prior import BasePrior, EmpiricalPrior, FactorModel, ReturnDistribution
from sklearn.decomposition import PCA

from ._harness import best_time
from ._panels import FACTORS, WINDOW


@dataclass(frozen=True)
class PeerRun:
    seconds_per_rebalance: float
    weights: pd.DataFrame


def unit_scale(returns):
    """The multiple of `returns` whose variances are about 1, as solvers' tolerances expect."""
    return 1 / np.sqrt(np.var(np.asarray(returns), axis=0).mean())


def arpack_factor_model(window):
    """B and Δ as PCAFactorModel defines them, by scikit-learn's fastest exact PCA."""
    pca = PCA(FACTORS, svd_solver="arpack", random_state=0).fit(window)
    loadings = pca.components_.T * np.sqrt(pca.explained_variance_)
    variance = window.var(axis=0, ddof=1)
    return loadings, np.maximum(variance - (loadings**2).sum(axis=1), 1e-3 * variance)


class _ArpackForecast(Estimator):
    def __init__(self, scale):
        self.scale = scale

    def values_in_time(self, past_returns, **_):
        window = past_returns.to_numpy()[-WINDOW:, :-1]
        loadings, specific_variance = arpack_factor_model(self.scale * window)
        return loadings.T, specific_variance


def cvxportfolio_pca(returns, *, constraints=(), costs=()):
    """`constraints` are added to long-only and fully invested; `costs` are charged to the book."""
    risk = cvx.FactorModelCovariance(
        num_factors=FACTORS, Sigma=None, F_and_d_Forecaster=_ArpackForecast(unit_scale(returns))
    )
    policy = cvx.SinglePeriodOptimization(
        -risk,
        [cvx.LongOnly(), cvx.NoCash(), *constraints],
        include_cash_return=False,
        fallback_solver=None,
        solver="PIQP",
    )
    # Its row t holds the return that follows decision t, and its calendar needs one date more.
    forward = returns.assign(cash=0.0)
    forward.loc[returns.index[-1] + pd.Timedelta(days=1)] = 0.0
    with tempfile.TemporaryDirectory() as cache:
        simulator = cvx.MarketSimulator(
            returns=forward,
            cash_key="cash",
            costs=costs,
            min_history=pd.Timedelta(0),
            base_location=cache,
        )
        result = simulator.backtest(policy, start_time=returns.index[WINDOW])
    # The first step is left out, since it compiles the problem.
    seconds = (result.policy_times + result.simulator_times).iloc[1:].mean()
    return PeerRun(seconds, _by_decision(result.w_plus[returns.columns].dropna(), returns))


class ArpackPrior(BasePrior):
    """Skips the regressions and the search for a nearest covariance in skfolio's factor prior."""

    def __init__(self):
        pass

    def fit(self, X, y=None):
        window = np.asarray(X)
        loadings, specific_variance = arpack_factor_model(window)
        factor_model = FactorModel(
            observations=np.arange(len(window)),
            asset_names=np.arange(len(loadings)),
            factor_names=np.arange(FACTORS),
            factor_families=None,
            loading_matrix=loadings,
            exposures=None,
            factor_covariance=np.eye(FACTORS),
            factor_mu=np.zeros(FACTORS),
            factor_returns=None,
            idio_covariance=specific_variance,
            idio_variances=None,
            idio_mu=None,
            idio_returns=None,
        )
        self.return_distribution_ = ReturnDistribution(
            mu=window.mean(axis=0),
            covariance=loadings @ loadings.T + np.diag(specific_variance),
            returns=window,
            factor_model=factor_model,
        )
        return self


def fitted_prior(distribution):
    """A prior that was estimated before the clock started."""

    # A closure, since skfolio would copy a parameter at each fit.
    class Fitted(ArpackPrior):
        def fit(self, X, y=None):
            self.return_distribution_ = distribution
            return self

    return Fitted()


def skfolio_pca(returns):
    return _skfolio_walk_forward(returns, ArpackPrior(), direct_solve_method="qdldl")


def skfolio_ledoit_wolf(returns):
    covariance = LedoitWolf(store_precision=False, nearest=False)
    return _skfolio_walk_forward(returns, EmpiricalPrior(covariance_estimator=covariance))


def _skfolio_walk_forward(returns, prior, **solver_params):
    model = MeanRisk(prior_estimator=prior, solver_params=solver_params)
    scaled = returns * unit_scale(returns)
    schedule = WalkForward(train_size=WINDOW, test_size=1)
    model.fit(scaled.iloc[:WINDOW])
    seconds, path = best_time(lambda: cross_val_predict(model, scaled, cv=schedule), repeats=1)
    weights = [portfolio.weights for portfolio in path.portfolios]
    return PeerRun(seconds / len(weights), _by_decision(weights, returns))


def _by_decision(weights, returns):
    dates = returns.index[WINDOW - 1 : -1]
    return pd.DataFrame(np.asarray(weights), index=dates, columns=returns.columns)
