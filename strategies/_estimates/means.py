"""The [expected_returns] table."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...estimators import ExpectedReturns
from ...estimators.internal import Method
from ...optimizers.internal import Array
from .._market.market import Market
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

    def source(self, market: Market) -> Callable[[Estimate], Array]:
        """A function that gives the eligible assets' expected returns for one bar."""
        if self.kind == "file":
            return lambda estimate: market.known(
                market.latest("expected_returns.path", estimate.bar) / market.periods_per_year,
                estimate.columns,
                "expected_returns.path has no value up to this date",
            )
        estimator = ExpectedReturns(self.kind, self.half_life, self.skip)

        def from_window(estimate: Estimate) -> Array:
            window = market.panel.returns[estimate.start : estimate.bar + 1]
            mean = np.empty(window.shape[1])
            mean[estimate.columns] = estimator.estimate(window, estimate.columns)
            return market.known(mean, estimate.columns, "there is no expected return")

        return from_window
