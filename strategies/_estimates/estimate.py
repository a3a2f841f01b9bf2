"""The universe and risk model of one decision."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ...optimizers import DenseCovariance, FactorModel
from ...optimizers.internal import Positions, Risk
from .eligibility import ELIGIBLE, NOT_SELECTED
from .factors.named import Exposures

# A specific variance must be positive. This one is lost in the rounding of any real variance.
_NONE = 1e-30


@dataclass(frozen=True, slots=True, eq=False, kw_only=True)
class Estimate:
    """The window has `length` returns and ends at `bar`. `columns` are the eligible assets.

    Where there is no risk model, `failure` says why. If only some of the eligible assets are left
    in it, `whole` has them all.
    """

    bar: int
    length: int
    verdicts: NDArray[np.int8]
    columns: Positions
    risk: Risk | None
    failure: str
    seconds: float
    whole: "Estimate | None" = None
    exposures: Exposures | None = None  # if the model's factors have names

    def narrowed(self, columns: Positions) -> "Estimate":
        """With these of the eligible assets alone."""
        if len(columns) == len(self.columns):
            return self
        risk = None if self.risk is None else self.risk.take(self.columns.searchsorted(columns))
        verdicts = self.verdicts.copy()
        verdicts[self.columns], verdicts[columns] = NOT_SELECTED, ELIGIBLE
        return replace(
            self, verdicts=verdicts, columns=columns, risk=risk, whole=self.whole or self
        )

    def including(self, riskless: NDArray[np.bool_]) -> "Estimate":
        """With these assets eligible too. They join the risk model with no risk."""
        verdicts = np.where(riskless, np.int8(ELIGIBLE), self.verdicts)
        columns = (verdicts == ELIGIBLE).nonzero()[0]
        modelled, risk = ~riskless[columns], self.risk
        if risk is not None and (model := risk.factor_form()):
            loadings, delta = (
                np.zeros((len(columns), model.B.shape[1])),
                np.full(len(columns), _NONE),
            )
            loadings[modelled], delta[modelled] = model.B, model.delta
            risk = FactorModel(loadings, delta)
        elif risk is not None:
            matrix = np.zeros((len(columns), len(columns)))
            matrix[np.ix_(modelled, modelled)] = risk.dense()
            risk = DenseCovariance(matrix)
        return replace(self, verdicts=verdicts, columns=columns, risk=risk)
