"""What every model with named factors can do."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....optimizers import FactorModel
from ....optimizers.internal import Array, Positions
from ..._market.market import Market

# The sources of return that are no factors.
OTHER_SOURCES = ("specific", "cash", "costs")


class Exposures(NamedTuple):
    """The assets in `columns` by the factors: exposures, and covariances for one bar."""

    names: list[str]
    columns: Positions
    values: Array
    covariances: Array


class NamedFactors(ABC):
    """It is quickest if asked for bars in order. `names` are distinct."""

    def __init__(self, market: Market, names: Iterable[str]) -> None:
        self.market, self.names = market, list[str]()
        for name in names:
            while name in self.names or name in OTHER_SOURCES:
                name += " (factor)"
            self.names.append(name)

    @abstractmethod
    def exposures(self, bar: int) -> Array:
        """Every asset of the panel by the factors, as known at this close. Do not write to it."""

    @abstractmethod
    def returns(self, bar: int) -> Array:
        """Those of the factors over a bar, on the exposures before it; NaN where there is none."""

    @abstractmethod
    def model(
        self, start: int, bar: int, columns: Positions
    ) -> tuple[FactorModel | None, Exposures]:
        """For the window from `start` to `bar`. Without a model, the estimator is fitted."""

    def covers(self, bar: int) -> NDArray[np.bool_]:
        """The assets that it can model at this close."""
        return np.ones(len(self.market.panel.assets), bool)
