"""Checks of settings that several estimators share."""

from typing import Any, get_args

from ._errors import EstimationError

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
        raise EstimationError(f"Unknown {name} {value!r}. Use {' or '.join(map(repr, choices))}.")
