"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._base import can_roll, models_ahead, pace_of
from ._linalg.arrays import read_only
from ._means.expected_returns import Method
from ._risk.bar_regression import standardised, tame
from ._risk.cross_sectional import RollingCrossSection
from ._risk.regression import named_factor_returns

__all__ = [
    "Method",
    "RollingCrossSection",
    "can_roll",
    "models_ahead",
    "named_factor_returns",
    "pace_of",
    "read_only",
    "standardised",
    "tame",
]
