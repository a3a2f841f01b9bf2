"""An efficient frontier, with its figures for a year."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...optimizers import Frontier, Solution


class Traced(NamedTuple):
    """The frontier is in units of one bar. `assets` has annual figures, as does `cash_rate`."""

    day: str
    frontier: Frontier
    marked: dict[str, Solution]
    assets: pd.DataFrame
    periods_per_year: float
    cash_rate: float
    cautions: list[str]

    def figures(self, portfolios: Iterable[Solution]) -> pd.DataFrame:
        """Expected return, volatility and Sharpe ratio a year, and the number of holdings."""
        rows = [(s.expected_return, s.variance, np.count_nonzero(s.weights)) for s in portfolios]
        returns, variances, holdings = map(np.array, zip(*rows, strict=True))
        table = pd.DataFrame({"expected_return": returns * self.periods_per_year})
        table["volatility"] = np.sqrt(variances * self.periods_per_year)
        table["sharpe"] = (table["expected_return"] - self.cash_rate) / table["volatility"]
        return table.assign(holdings=holdings)

    def weights(self, portfolios: Iterable[tuple[Any, Solution]], key: str) -> pd.DataFrame:
        parts = []
        for name, portfolio in portfolios:
            held = portfolio.weights.nonzero()[0]
            weights = {"asset": self.assets.index[held], "weight": portfolio.weights[held]}
            parts.append(pd.DataFrame({key: name, **weights}))
        return pd.concat(parts, ignore_index=True)
