"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._base import can_roll, pace_of
from ._means.expected_returns import Method
from ._window.inputs import read_only

__all__ = ["Method", "can_roll", "pace_of", "read_only"]
