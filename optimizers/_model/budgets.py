"""Risk budgets, from the user's numbers by asset or by group to one share for each asset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .labels import Labels, PerAsset, among, in_order, listed, name_assets, per_asset


def as_budgets(budgets: PerAsset, groups: Any, labels: Labels, size: int) -> Array:
    """Shares that sum to 1. The members of a group split its budget equally."""
    if groups is None:
        return _shares(1.0 if budgets is None else budgets, labels, size)
    codes, names = pd.factorize(_group_of_each(groups, labels, size))
    if (codes < 0).any():
        raise InvalidProblemError(f"groups has no value for {name_assets(codes < 0, labels)}")
    if budgets is None:
        budgets = 1.0
    elif not isinstance(budgets, Mapping | pd.Series):
        raise InvalidProblemError(
            "with groups, budgets must map the name of each group to a number"
        )
    elif unknown := [name for name in dict(budgets) if name not in names]:
        raise InvalidProblemError(f"budgets names groups that have no asset: {listed(unknown)}")
    return np.asarray((_shares(budgets, names, len(names)) / np.bincount(codes))[codes])


def _group_of_each(groups: Any, labels: Labels, size: int) -> pd.Series:
    if isinstance(groups, Mapping | pd.Series):
        return in_order(among(groups, labels, size), labels, size, "groups", None)
    if np.shape(groups) != (size,):
        raise InvalidProblemError(f"groups must name one group for each of the {size} assets")
    return pd.Series(groups)


def _shares(budgets: PerAsset, labels: Labels, size: int) -> Array:
    values = per_asset(budgets, labels, size, "budgets")
    unusable = (values < 0) | np.isinf(values)
    if unusable.any():
        raise InvalidProblemError(
            f"budgets must be finite and not negative, and are not for "
            f"{name_assets(unusable, labels)}"
        )
    if not values.any():
        raise InvalidProblemError("budgets are all zero; make at least one positive")
    values = values / values.max()
    return np.asarray(values / values.sum())
