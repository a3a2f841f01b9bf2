"""estimator.kind = "given": a vendor's exposures, factor covariance and specific risk."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ....estimators.internal import factor_returns
from ....optimizers import FactorModel
from ....optimizers.internal import Array, Positions
from ..._market.market import Market
from ..._schema.data import SideFile
from ..._schema.window import WindowSection
from ..estimator import EstimatorSection, Wait
from ..signals.kinds import Signal
from ..signals.scores import Scores
from .named import Exposures, NamedFactors

# Keys of `Market.tables`. Each factor has a table of exposures, under this key and its name. A row
# of the covariances holds a whole matrix, and the specific risk is a variance. Both are for a year.
EXPOSURES, COVARIANCE = "estimator.exposures.", "estimator.factor_covariance"
SPECIFIC = "estimator.specific_variance"


class Given(EstimatorSection):
    kind: str = "given"
    exposures: SideFile
    factor_covariance: SideFile
    specific_variance: SideFile | None = None
    specific_volatility: SideFile | None = None

    @model_validator(mode="after")
    def _one_specific_risk(self) -> Self:
        if (self.specific_variance is None) == (self.specific_volatility is None):
            raise ValueError("give either specific_variance or specific_volatility, as a file")
        return self

    @property
    def side_files(self) -> dict[str, SideFile]:
        return {key: file for key, file in self if isinstance(file, SideFile)}

    def named_factors(
        self, market: Market, window: WindowSection, signals: Mapping[str, Signal]
    ) -> NamedFactors:
        return GivenFactors(market)

    def waits(self, market: Market, scores: Scores, window: int) -> Iterator[Wait]:
        for key, table in zip(
            self.side_files, (_keys(market)[0], COVARIANCE, SPECIFIC), strict=True
        ):
            yield market.first_known(table), f"estimator.{key}", "check its dates"


class GivenFactors(NamedFactors):
    """The files hold no factor returns. They are found by regression, as a vendor finds them."""

    def __init__(self, market: Market) -> None:
        self._keys = _keys(market)
        super().__init__(market, (key.removeprefix(EXPOSURES) for key in self._keys))
        self._row = -1

    def exposures(self, bar: int) -> Array:
        market = self.market
        if (row := int(market.row_bars(self._keys[0]).searchsorted(bar, "right"))) != self._row:
            values = np.column_stack([market.latest(key, bar) for key in self._keys])
            self._row, self._exposures = row, np.nan_to_num(values)
        return self._exposures

    def covers(self, bar: int) -> NDArray[np.bool_]:
        latest = self.market.latest
        return np.asarray(~np.isnan(latest(self._keys[0], bar) + latest(SPECIFIC, bar)))

    def returns(self, bar: int) -> Array:
        returns, specific = self.market.panel.returns[bar], self.market.latest(SPECIFIC, bar - 1)
        weights = np.where(self.covers(bar - 1) & ~np.isnan(returns), 1 / specific, 0.0)
        return factor_returns(self.exposures(bar - 1), returns, weights)

    def model(self, start: int, bar: int, columns: Positions) -> tuple[FactorModel, Exposures]:
        market, exposures, count = self.market, self.exposures(bar)[columns], len(self.names)
        covariance = market.latest(COVARIANCE, bar).reshape(count, count) / market.periods_per_year
        variances, directions = np.linalg.eigh(covariance)
        loadings = exposures @ (directions * np.sqrt(variances.clip(0)))
        risk = FactorModel(
            loadings, market.latest(SPECIFIC, bar)[columns] / market.periods_per_year
        )
        return risk, Exposures(self.names, columns, exposures, exposures @ covariance)


def _keys(market: Market) -> list[str]:
    return [key for key in market.tables if key.startswith(EXPOSURES)]
