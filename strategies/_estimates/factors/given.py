"""estimator.kind = "given": a vendor's exposures, factor covariance and specific risk."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from ....estimators.internal import tame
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
# A mixture of factors cannot be measured if its variance is below this share of the noise's.
_FAINTEST = 0.01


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
        self._row, self._covariance = -1, np.empty(0)
        self._last_root: Array = np.empty((0, 0))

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
        """Groups add up to the market, or nearly, so a regression cannot tell the two apart.

        The vendor's covariance can. So the regression is on uncorrelated mixtures of the factors,
        each with a variance of 1. Any that the returns say next to nothing about is left at 0.
        """
        returns, root = self.market.panel.returns[bar], self._root(bar - 1)
        used = tame(returns, self.covers(bar - 1))
        noise = np.sqrt(self.market.latest(SPECIFIC, bar - 1)[used])
        design = self.exposures(bar - 1)[used] @ root / noise[:, None]
        strengths, directions = np.linalg.eigh(design.T @ design)
        strengths[strengths < _FAINTEST] = np.inf
        moments = (returns[used] / noise) @ design @ directions
        return np.asarray(root @ (directions @ (moments / strengths)))

    def model(self, start: int, bar: int, columns: Positions) -> tuple[FactorModel, Exposures]:
        market, exposures = self.market, self.exposures(bar)[columns]
        root = self._root(bar) / np.sqrt(market.periods_per_year)
        loadings = exposures @ root
        specific = market.latest(SPECIFIC, bar)[columns] / market.periods_per_year
        named = Exposures(self.names, columns, exposures, loadings @ root.T)
        return FactorModel(loadings, specific), named

    def _root(self, bar: int) -> Array:
        """Times its transpose, it is the factors' covariance for a year."""
        covariance = np.nan_to_num(self.market.latest(COVARIANCE, bar))
        if not np.array_equal(covariance, self._covariance):
            variances, directions = np.linalg.eigh(covariance.reshape(len(self.names), -1))
            self._covariance, self._last_root = covariance, directions * np.sqrt(variances.clip(0))
        return self._last_root


def _keys(market: Market) -> list[str]:
    return [key for key in market.tables if key.startswith(EXPOSURES)]
