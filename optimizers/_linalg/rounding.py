"""The size of rounding errors, from which tolerances are built.

One operation on floats is wrong by at most EPSILON of its result, and the errors of a calculation
add up. A tolerance of `roundings(50)` allows for fifty of them. Such counts are margins, not proven
bounds. Other tolerances are plain numbers: they state how accurate an answer must be, or which of
two methods to use, and do not follow from EPSILON.
"""

import sys

EPSILON = sys.float_info.epsilon  # 2.2e-16, the gap from 1 to the next float
TINY = 1e-300  # keeps a divisor above zero, and is lost beside any real quantity


def roundings(count: int) -> float:
    """`count` times EPSILON, to one significant digit: 50 gives 1e-14."""
    return float(f"{count * EPSILON:.0e}")
