"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._base import can_roll, models_ahead, pace_of
from ._linalg.arrays import read_only
from ._means.expected_returns import Method

__all__ = ["Method", "can_roll", "models_ahead", "pace_of", "read_only"]
