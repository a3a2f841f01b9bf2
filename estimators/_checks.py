"""Checks of settings that several estimators share."""

import math
from typing import Any, get_args

import numpy as np

from ._errors import EstimationError

# One covariance matrix of this many assets takes 3.2 GB.
MAX_DENSE_ASSETS = 20_000


def require_room_for_dense(n_assets: int) -> None:
    if n_assets > MAX_DENSE_ASSETS:
        raise EstimationError(
            f"A dense covariance of {n_assets:,} assets needs {8e-9 * n_assets**2:.1f} GB, and the "
            f"limit is {MAX_DENSE_ASSETS:,} assets. Use a factor model: pca, shrinkage or adaptive."
        )


def require_choice(name: str, value: object, literal: Any) -> None:
    choices = get_args(literal)
    if value not in choices:
        raise EstimationError(
            f"Unknown {name} {value!r}. Use one of {', '.join(map(repr, choices))}."
        )


def is_number(value: Any, least: float, most: float = math.inf) -> bool:
    is_real = isinstance(value, int | float | np.integer | np.floating)
    return is_real and not isinstance(value, bool) and bool(least <= value <= most)
