"""Errors, sorted by what the caller can do about them."""


class OptimizerError(ValueError):
    """No checked optimum could be returned."""


class InvalidProblemError(OptimizerError):
    """An argument is malformed. Correct it."""


class InfeasibleError(OptimizerError):
    """The constraints cannot all hold. Loosen one.

    `conflicts` names constraints that cannot hold together, none of which can be spared.
    `attainable` is the range that a return, volatility or tracking error target must lie in.
    """

    def __init__(
        self,
        message: str,
        conflicts: tuple[str, ...] = (),
        attainable: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(message)
        self.conflicts = conflicts
        self.attainable = attainable


class ConflictError(InfeasibleError):
    """Its message ends in a clause such as "... cannot both hold", so a caller can add a date."""


class UnboundedError(OptimizerError):
    """The objective improves without limit. Add a bound."""


class NonConvexError(OptimizerError):
    """The quadratic term is not positive semidefinite. Repair the matrix."""


class NumericalError(OptimizerError):
    """Rounding kept the answer from passing its check. Rescale or regularise the problem."""
