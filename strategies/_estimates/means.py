"""The [expected_returns] table."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from ...estimators import ExpectedReturns
from ...estimators.internal import Method
from ...optimizers import InvalidProblemError
from ...optimizers.internal import Array
from .._market.past import Known
from .._schema.data import ReadingKeys, SideFile
from .._schema.needs import Needs
from .._schema.section import Count, FilePath, Number
from .._schema.views import Confidence, ViewKeys, parse_views
from .estimate import Estimate
from .views import posterior_mean

KIND_OF_KEY = {
    "half_life": "exponential",
    "skip": "momentum",
    "path": "file",
    "signal": "signal",
    "ic": "signal",
    **dict.fromkeys(("views", "confidence", "risk_aversion", "tau"), "black_litterman"),
}
# He and Litterman's choices.
_RISK_AVERSION, _CONFIDENCE = 2.5, 0.5


class ExpectedReturnsSection(ReadingKeys):
    kind: Method | Literal["file", "signal", "black_litterman"] = "historical"
    half_life: Number | None = Field(default=None, gt=0)
    skip: Count | None = Field(default=None, ge=0)
    path: FilePath | None = None
    signal: str | None = None
    ic: Number | None = Field(default=None, gt=0, le=1)
    views: SerializeAsAny[list[ViewKeys] | SideFile | None] = None
    confidence: Confidence | None = None
    risk_aversion: Number | None = Field(default=None, gt=0)
    tau: Number | None = Field(default=None, gt=0)

    @field_validator("views", mode="before")
    @classmethod
    def _views_or_a_file(cls, value: Any, info: ValidationInfo) -> Any:
        return parse_views(value, info)

    @model_validator(mode="before")
    @classmethod
    def _a_key_implies_its_kind(cls, table: Any) -> Any:
        if isinstance(table, str):
            return {"kind": table}
        for key in ("path", "views"):
            if isinstance(table, Mapping) and key in table:
                return {"kind": KIND_OF_KEY[key], **table}
        return table

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        if self.kind == "black_litterman" and self.path is not None:
            raise ValueError(f'name a file of views with views = "{self.path.name}", and not path')
        for key, kind in KIND_OF_KEY.items():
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
        return self.kind not in ("file", "signal", "black_litterman")

    def needs(self) -> Needs:
        if self.kind == "black_litterman":
            return Needs(risk=True, files={"data.benchmark_weights"})
        return Needs() if self.signal is None else Needs(risk=True, signals={self.signal})

    def cautions(self) -> list[str]:
        """About its keys that have no effect."""
        idle = {
            "tau": "as each view's confidence already sets its weight against the prior",
            "confidence": "as there are no views" * (not self.views),
        }
        return [
            f"expected_returns.{key} has no effect, {reason}"
            for key, reason in idle.items()
            if reason and getattr(self, key) is not None
        ]

    def of(self, known: Known, estimate: Estimate) -> Array:
        """The eligible assets' expected returns for one bar. Selecting some changes none."""
        columns, whole = estimate.columns, estimate.whole or estimate
        if self.kind == "signal":
            return self._of_scores(known, estimate)
        if self.kind == "black_litterman":
            confidence = _CONFIDENCE if self.confidence is None else self.confidence
            mean = posterior_mean(known, whole, self.risk_aversion or _RISK_AVERSION, confidence)
            return np.asarray(mean[whole.columns.searchsorted(columns)])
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
