"""Errors, sorted by what the caller can do about them."""


class OptimizerError(ValueError):
    """No checked optimum could be returned."""


class InvalidProblemError(OptimizerError):
    """An argument is malformed. Correct it."""


class InfeasibleError(OptimizerError):
    """The constraints cannot all hold. Loosen one."""


class UnboundedError(OptimizerError):
    """The objective improves without limit. Add a bound."""


class NonConvexError(OptimizerError):
    """The quadratic term is not positive semidefinite. Repair the matrix."""


class NumericalError(OptimizerError):
    """Rounding kept the answer from passing its check. Rescale or regularise the problem."""
