"""The names behind estimator.kind = "regression": each asset's betas to its factor returns."""

import numpy as np

from ....optimizers.internal import Array, Positions
from ..._market.market import Market
from ..._schema.window import WindowSection
from .named import Exposures, NamedFactors

_REFITS_A_YEAR = 12


class TimeSeries(NamedFactors):
    """It gives no risk model. The estimator does, with columns that are mixtures of the factors.

    `factors` has a row for each bar, with the risk-free rate as a last column. Betas move slowly,
    so those that explain a bar's return are estimated once a month.
    """

    def __init__(
        self,
        market: Market,
        window: WindowSection,
        names: list[str],
        factors: Array,
    ) -> None:
        super().__init__(market, names)
        self._window, self._factors, self._risk_free = window, factors[:, :-1], factors[:, -1]
        self._last: tuple[int, Array] | None = None

    def exposures(self, bar: int) -> Array:
        first = min(self.market.bar_of_return(self._window.bars), bar)
        bar -= (bar - first) % max(round(self.market.periods_per_year / _REFITS_A_YEAR), 1)
        if self._last is None or self._last[0] != bar:
            start = 0 if self._window.expanding else max(bar + 1 - self._window.bars, 0)
            self._last = bar, self._betas(start, bar, np.arange(len(self.market.panel.assets)))[0]
        return self._last[1]

    def returns(self, bar: int) -> Array:
        return np.asarray(self._factors[bar])

    def model(self, start: int, bar: int, columns: Positions) -> tuple[None, Exposures]:
        betas, covariance = self._betas(start, bar, columns)
        return None, Exposures(self.names, columns, betas, betas @ covariance)

    def _betas(self, start: int, bar: int, columns: Positions) -> tuple[Array, Array]:
        """From the bars that each asset has, or 0 if too few. Then the factors' covariance."""
        rows, count = slice(start, bar + 1), len(self.names)
        covered = np.isfinite(self._factors[rows]).all(axis=1) & np.isfinite(self._risk_free[rows])
        if covered.sum() <= count + 1:
            return np.zeros((len(columns), count)), np.zeros((count, count))
        kept = slice(None) if covered.all() else covered  # a slice copies nothing
        factors, cash = self._factors[rows][kept], self._risk_free[rows][kept]
        returns = self.market.panel.returns[rows][kept]
        design = np.column_stack([factors, np.ones(len(factors))])
        slopes = np.linalg.pinv(design)[:-1]
        betas = (slopes @ returns).T[columns] - slopes @ cash
        for i in np.flatnonzero(np.isnan(betas).any(axis=1)).tolist():
            excess = returns[:, columns[i]] - cash
            seen, betas[i] = ~np.isnan(excess), 0.0
            if seen.sum() > 2 * (count + 1):
                betas[i] = np.linalg.lstsq(design[seen], excess[seen], rcond=None)[0][:-1]
        return betas, np.atleast_2d(np.cov(factors.T))
