"""The [expected_returns] table."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...estimators import ExpectedReturns
from ...estimators.internal import Method
from ...optimizers import InvalidProblemError
from ...optimizers.internal import Array
from .._market.past import Known
from .._schema.data import ReadingKeys
from .._schema.needs import Needs
from .._schema.section import Count, FilePath, Number
from .stream import Estimate

_KIND_OF_KEY = {
    "half_life": "exponential",
    "skip": "momentum",
    "path": "file",
    "signal": "signal",
    "ic": "signal",
}


class ExpectedReturnsSection(ReadingKeys):
    kind: Method | Literal["file", "signal"] = "historical"
    half_life: Number | None = Field(default=None, gt=0)
    skip: Count | None = Field(default=None, ge=0)
    path: FilePath | None = None
    signal: str | None = None
    ic: Number | None = Field(default=None, gt=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _a_path_means_a_file(cls, table: Any) -> Any:
        if isinstance(table, str):
            return {"kind": table}
        return {"kind": "file", **table} if isinstance(table, dict) and "path" in table else table

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        for key, kind in _KIND_OF_KEY.items():
            if getattr(self, key) is not None and self.kind != kind:
                raise ValueError(f'{key} belongs to kind = "{kind}", not "{self.kind}"')
        if self.kind == "file" and self.path is None:
            raise ValueError('kind = "file" needs path')
        if self.kind == "signal" and (self.signal is None or self.ic is None):
            raise ValueError(
                'kind = "signal" needs signal, its name, and ic, its expected correlation with '
                "later returns, such as 0.05"
            )
        return self

    @property
    def reads_returns(self) -> bool:
        return self.kind not in ("file", "signal")

    def needs(self) -> Needs:
        return Needs() if self.signal is None else Needs(risk=True, signals={self.signal})

    def of(self, known: Known, estimate: Estimate) -> Array:
        """The eligible assets' expected returns for one bar. Selecting some changes none."""
        columns, whole = estimate.columns, estimate.whole or estimate
        if self.kind == "signal":
            return self._of_scores(known, estimate)
        if self.kind == "file":
            mean = known.rows["expected_returns.path"] / known.periods_per_year
            return known.required(
                mean, columns, "expected_returns.path has no value up to this date"
            )
        estimator = ExpectedReturns(self.kind, self.half_life, self.skip)
        mean = np.empty(len(known.assets))
        mean[whole.columns] = estimator.estimate(known.last_returns(whole.length), whole.columns)
        return known.required(mean, columns, "there is no expected return")

    def _of_scores(self, known: Known, estimate: Estimate) -> Array:
        """A year's return is ic × a year's volatility × the standardised score."""
        assert self.signal is not None and self.ic is not None
        if estimate.risk is None:
            raise InvalidProblemError(estimate.failure)
        scores = known.scores[self.signal]
        standard = (scores[estimate.columns] - np.nanmean(scores)) / (np.nanstd(scores) or np.inf)
        volatility = np.sqrt(estimate.risk.diagonal() / known.periods_per_year)
        return np.asarray(self.ic * volatility * np.nan_to_num(standard))
