"""The time-series regression model: CAPM, Fama-French, or any other given factors."""

import functools

import numpy as np
import pandas as pd

from .._base import FactorEstimator
from .._errors import EstimationError
from .._linalg.arrays import Floats
from .._linalg.matrices import orient, row_squares
from .._window.window import Window
from .dated_factors import Dates, local_dates, on_bars
from .loadings import specific_variance

RISK_FREE = "RF"
# With each factor scaled to length 1, a mixture of them that is shorter than this counts as zero.
# It is about the root of the machine epsilon: the mixture's variance is then a rounding error of
# one factor's mean square.
_LEAST_FACTOR_LENGTH = 1e-8


class RegressionFactorModel(FactorEstimator):
    """A model on given factors, such as the CAPM or Fama and French's.

    Each asset is regressed on the factors and a constant. Σ = β Σ_f βᵀ + Δ, for the slopes β, the
    factors' covariance Σ_f and the variance of the residuals Δ (both ddof 1).

    Parameters
    ----------
    factor_returns : pandas.DataFrame or pandas.Series, optional
        Returns as decimals, with a date index and a column for each factor. They are matched to
        the bars by date, and compounded if they are more frequent. A column named RF is not a
        factor: it is subtracted from the assets' returns. By default, the one factor is the mean
        return of the assets.
    columns : list of str, optional
        The factors to use. By default, all.

    Attributes
    ----------
    loadings_ : ndarray or pandas.DataFrame of shape (assets, factors)
        B, in returns for one bar. B Bᵀ = β Σ_f βᵀ, and its columns are uncorrelated mixtures
        of the factors.
    specific_variance_ : ndarray or pandas.Series of shape (assets,)
        The diagonal of Δ, in squared returns for one bar. It is at least 0.1% of the asset's
        variance.

    Raises
    ------
    EstimationError
        From `fit`, if the factors or the returns are unusable, the returns lack the dates to match
        the factors by, or the factors do not cover more than half of the bars.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from thetafolio.estimators import RegressionFactorModel
    >>> rng = np.random.default_rng(0)
    >>> market = rng.normal(0, 0.01, (500, 1))
    >>> returns = market + rng.normal(0, 0.01, (500, 20))
    >>> dates = pd.bdate_range("2020-01-01", periods=500)
    >>> factors = pd.DataFrame(market, dates, ["market"])
    >>> model = RegressionFactorModel(factors).fit(pd.DataFrame(returns, dates))
    >>> round(float(model.specific_variance_.mean()) ** 0.5, 3)  # the residual volatility
    0.01
    """

    def __init__(
        self,
        factor_returns: pd.DataFrame | pd.Series | None = None,
        *,
        columns: list[str] | None = None,
    ) -> None:
        self.factor_returns = factor_returns
        self.columns = columns

    def check_settings(self) -> None:
        """Check the parameters, without any returns.

        Raises
        ------
        EstimationError
            If `factor_returns` lacks distinct dates, or holds text or a return below -1, or if
            `columns` names a factor that is not there.
        """
        if self.factor_returns is not None:
            _factor_table(self.factor_returns, self.columns)
        elif self.columns is not None:
            raise EstimationError("columns chooses among factor_returns, which is not given.")

    def estimate(self, window: Window) -> tuple[Floats, Floats]:
        """Estimate the model for one window. `fit` and backtests call this.

        Parameters
        ----------
        window : Window
            The returns, centred and with their gaps filled.

        Returns
        -------
        loadings : ndarray of shape (assets, factors)
            B, in returns for one bar.
        specific_variance : ndarray of shape (assets,)
            The diagonal of Δ, in squared returns for one bar.

        Raises
        ------
        EstimationError
            If factors are given, and the window has no dates or they cover too few of its bars.
        """
        x = window.returns()
        if self.factor_returns is None:
            factors, covered = x.mean(axis=1, keepdims=True), np.ones(len(x), bool)
        else:
            matched = self._matched(window)
            covered = np.isfinite(matched.sum(axis=1))
            factors, x = matched[covered, :-1], x[covered] - matched[covered, -1:]
            x -= x.mean(axis=0)
        degrees = len(x) - 1
        loadings = x.T @ _orthonormal_basis(factors) / degrees**0.5
        orient(loadings, 1.0)
        variance = row_squares(x.T) / degrees + window.missing_variance(covered / degrees)
        return loadings, specific_variance(variance, loadings)

    @functools.cached_property
    def _table(self) -> tuple[Floats, Dates]:
        """Cached on the copy that `rolling` makes, whose settings never change."""
        return _factor_table(self.factor_returns, self.columns)

    def _matched(self, window: Window) -> Floats:
        dates = window.dates
        if not isinstance(dates, pd.DatetimeIndex):
            raise EstimationError("Factors are matched by date, so the returns need a date index.")
        matched = on_bars(*self._table, local_dates(dates))
        count = np.isfinite(matched).all(axis=1).sum()
        if 2 * count <= len(dates) or count <= matched.shape[1]:
            raise EstimationError(
                f"The factor returns cover {count} of the {len(dates)} bars from "
                f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. They must cover more than half, and "
                f"at least {matched.shape[1] + 1}: give factors for these dates, at least as "
                "frequent as the returns."
            )
        return matched


def named_factor_returns(
    estimator: object, dates: pd.DatetimeIndex, returns: Floats
) -> tuple[list[str], Floats] | None:
    """For a regression: its factors' names, and on each bar their returns and the cash rate."""
    if not isinstance(estimator, RegressionFactorModel):
        return None
    if (table := estimator.factor_returns) is None:
        mean = pd.DataFrame(returns, copy=False).mean(axis=1)
        return ["market"], np.column_stack([mean, np.zeros(len(mean))])
    names = estimator.columns or [name for name in pd.DataFrame(table) if name != RISK_FREE]
    factors = on_bars(*_factor_table(table, estimator.columns), local_dates(dates))
    return list(map(str, names)), factors


def _factor_table(
    table: pd.DataFrame | pd.Series, columns: list[str] | None
) -> tuple[Floats, Dates]:
    """The chosen factors in date order, with the risk-free rate as a last column."""
    if not isinstance(getattr(table, "index", None), pd.DatetimeIndex):
        raise EstimationError("factor_returns must be a DataFrame or Series with a date index.")
    table = pd.DataFrame(table).sort_index()
    if table.index.has_duplicates or table.index.hasnans:
        raise EstimationError("factor_returns has a repeated or missing date. Keep one row a date.")
    known = [name for name in table.columns if name != RISK_FREE]
    chosen = known if columns is None else columns
    if isinstance(chosen, str) or len(chosen) == 0 or not set(chosen) <= set(known):
        raise EstimationError(
            f"columns must list one or more of the factors {known}, not {chosen!r}. "
            f"{RISK_FREE} is never a factor."
        )
    risk_free = table[RISK_FREE] if RISK_FREE in table else np.zeros(len(table))
    try:
        values = np.column_stack([table[chosen].astype(float), np.asarray(risk_free, float)])
    except (TypeError, ValueError):
        raise EstimationError("factor_returns must hold numbers only.") from None
    if (values < -1).any():
        raise EstimationError("A factor return is below -1. Write them as decimals: 0.01 for 1%.")
    return values, local_dates(table.index)


def _orthonormal_basis(factors: Floats) -> Floats:
    """Uncorrelated mixtures of the centred factors, each of length 1.

    On such a basis, least squares is a plain product with the returns, and no matrix is inverted.
    A factor that is constant, or repeats others, gives a column of zeros.
    """
    size = np.sqrt(row_squares(factors.T))
    centred = (factors - factors.mean(axis=0)) / np.where(size > 0, size, 1.0)
    basis, lengths, _ = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(basis * (lengths > _LEAST_FACTOR_LENGTH))
