"""Risk parity, with budgets for assets or for groups."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import field_validator, model_validator

from ...optimizers import Solution
from ...optimizers.internal import Array, as_budgets, listed, share_risk
from .._errors import ConfigError
from .._market.past import Past
from .._schema.needs import Needs
from .base import BOUNDS, Objective, Situation
from .named import Share, Shares, absent, looked_up, not_eligible, require_known


class RiskParity(Objective):
    """`other_budget` is for each asset that `budgets` leaves out, or for all outside the groups."""

    budgets: Shares | None = None
    group_budgets: Shares | Literal["equal"] | None = None
    other_budget: Share | None = None
    if_ineligible: Literal["fail", "rescale"] = "fail"

    honours = BOUNDS
    chooses_net = False

    @field_validator("group_budgets", mode="before")
    @classmethod
    def _table_or_equal(cls, value: Any) -> Any:
        if value not in ("equal", None) and not isinstance(value, Mapping):
            raise ValueError(f'must be "equal" or a table of groups, not {value!r}')
        return value

    @model_validator(mode="after")
    def _one_kind_of_budget(self) -> Self:
        if self.budgets and self.group_budgets:
            raise ValueError("give budgets or group_budgets, not both")
        if self.other_budget is not None and not (self.budgets or self.group_budgets):
            raise ValueError("other_budget needs budgets or group_budgets")
        if self._named and not (self.other_budget or any(self._named.values())):
            raise ValueError("the budgets are all zero; make at least one positive")
        return self

    @property
    def _named(self) -> dict[str, float]:
        return self.group_budgets if isinstance(self.group_budgets, dict) else self.budgets or {}

    def needs(self) -> Needs:
        return Needs(risk=True)

    def check(self, past: Past) -> None:
        assets = past.assets
        if self.budgets:
            require_known("budgets", self.budgets, assets, "the data")
            key, covered = "budgets", assets.astype(str).isin(self.budgets)
        elif self.group_budgets:
            groups = past.groups()
            if groups is None:
                raise ConfigError("optimizer.group_budgets needs data.groups, a file of groups")
            require_known("group_budgets", self._named, groups.index, "data.groups")
            key, counts = "group_budgets", self._budgeted(groups).to_numpy().sum(0)
            if (counts > 1).any():
                raise ConfigError(
                    f"optimizer.group_budgets: the groups overlap at {listed(assets[counts > 1])}; "
                    "name only groups that have no asset in common"
                )
            covered = counts > 0
        else:
            return
        if self.other_budget is None and not covered.all():
            raise ConfigError(
                f"optimizer.{key} does not cover {listed(assets[~covered])}; add what is missing, "
                "or set optimizer.other_budget (0 leaves those assets out)"
            )

    def allocate(self, situation: Situation) -> Solution:
        budgets: Any = None
        missing: list[str] = []
        groups = situation.groups() if self.group_budgets else None
        if groups is not None:
            groups = self._budgeted(groups)
            groups = groups[groups.to_numpy().any(1)]
            budgets, missing = self._by_group(groups), absent(self._named, groups.index)
        elif self.budgets:
            budgets = looked_up(self.budgets, situation.assets, self.other_budget or 0.0)
            missing = absent(self.budgets, situation.assets)
        if missing and self.if_ineligible == "fail":
            key = "budgets" if self.budgets else "group_budgets"
            reason = situation.why_not(missing[0]) if self.budgets else "no member is eligible"
            raise not_eligible(key, missing[0], reason, '"rescale"')
        beta = as_budgets(budgets, None, None, len(situation.columns))
        solution = share_risk(situation.risk, beta, situation.limits, situation.start)
        return replace(solution, solver=f"{solution.solver}_rescaled") if missing else solution

    def _budgeted(self, groups: pd.DataFrame) -> pd.DataFrame:
        return groups[groups.index.astype(str).isin(self._named)] if self._named else groups

    def _by_group(self, groups: pd.DataFrame) -> Array:
        member = groups.to_numpy()
        each = looked_up(self._named, groups.index, 1.0) / member.sum(1)
        outside = ~member.any(0)
        return np.where(outside, (self.other_budget or 0.0) / max(outside.sum(), 1), each @ member)
