"""The [expected_returns] table."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...estimators import ExpectedReturns
from ...estimators.internal import Method
from ...optimizers.internal import Array
from .._market.past import Known
from .._schema.data import ReadingKeys
from .._schema.section import Count, FilePath, Number
from .stream import Estimate

_KIND_OF_KEY = {"half_life": "exponential", "skip": "momentum", "path": "file"}


class ExpectedReturnsSection(ReadingKeys):
    kind: Method | Literal["file"] = "historical"
    half_life: Number | None = Field(default=None, gt=0)
    skip: Count | None = Field(default=None, ge=0)
    path: FilePath | None = None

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
        return self

    def of(self, known: Known, estimate: Estimate) -> Array:
        """The eligible assets' expected returns for one bar."""
        columns = estimate.columns
        if self.kind == "file":
            mean = known.rows["expected_returns.path"] / known.periods_per_year
            return known.required(
                mean, columns, "expected_returns.path has no value up to this date"
            )
        estimator = ExpectedReturns(self.kind, self.half_life, self.skip)
        mean = np.empty(len(known.assets))
        mean[columns] = estimator.estimate(known.last_returns(estimate.length), columns)
        return known.required(mean, columns, "there is no expected return")
