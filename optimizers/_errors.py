"""Errors, sorted by what the caller can do about them."""


class OptimizerError(ValueError):
    """No checked optimum could be returned. Every error of the optimizers is one of these.

    Parameters
    ----------
    *args : str
        The message, which says what went wrong.

    Examples
    --------
    >>> from thetafolio.optimizers import OptimizerError, min_variance
    >>> try:
    ...     min_variance([[0.04, 0.0], [0.0, 0.01]], upper=0.4)
    ... except OptimizerError as error:
    ...     print(error)
    the upper bounds of the 2 assets sum to 0.8, so upper and full investment cannot both hold
    """


class InvalidProblemError(OptimizerError):
    """An argument is malformed. Correct it.

    Parameters
    ----------
    *args : str
        The message, which says what went wrong.

    Examples
    --------
    >>> from thetafolio.optimizers import InvalidProblemError, min_variance
    >>> try:
    ...     min_variance([[0.04, 0.01], [0.0, 0.01]])
    ... except InvalidProblemError as error:
    ...     print(error)
    the covariance is not symmetric
    """


class InfeasibleError(OptimizerError):
    """The constraints cannot all hold. Loosen one.

    `conflicts` and `attainable` are kept as attributes.

    Parameters
    ----------
    message : str
        What conflicts.
    conflicts : tuple of str
        The names of constraints that cannot hold together, none of which can be spared.
    attainable : (float, float), optional
        The range in which a return, volatility or tracking error target must lie, in the units of
        the risk model.

    Examples
    --------
    >>> from thetafolio.optimizers import InfeasibleError, mean_variance
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> try:
    ...     mean_variance(covariance, [0.08, 0.04], target_return=0.1)
    ... except InfeasibleError as error:
    ...     print(error.conflicts, [round(end, 4) for end in error.attainable])
    ('target_return',) [0.04, 0.08]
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
    """The objective improves without limit. Add a bound.

    Parameters
    ----------
    *args : str
        The message, which says what went wrong.

    Examples
    --------
    >>> from thetafolio.optimizers import UnboundedError, solve_qp
    >>> try:
    ...     solve_qp(None, [-1.0], lb=0)  # minimise -x
    ... except UnboundedError as error:
    ...     print("x needs an upper bound")
    x needs an upper bound
    """


class NonConvexError(OptimizerError):
    """The quadratic term is not positive semidefinite. Repair the matrix.

    Parameters
    ----------
    *args : str
        The message, which says what went wrong.

    Examples
    --------
    >>> from thetafolio.optimizers import NonConvexError, min_variance
    >>> try:
    ...     min_variance([[1.0, 2.0], [2.0, 1.0]])  # a correlation of 2
    ... except NonConvexError as error:
    ...     print(error)
    the covariance is not positive semidefinite; set its negative eigenvalues to zero
    """


class NumericalError(OptimizerError):
    """Rounding kept the answer from passing its check. Rescale or regularise the problem.

    `minimize_by_pairs` also raises it if the function is not finite or does not converge.

    Parameters
    ----------
    *args : str
        The message, which says what went wrong.

    Examples
    --------
    >>> import numpy as np
    >>> from thetafolio.optimizers import NumericalError, minimize_by_pairs
    >>> try:
    ...     minimize_by_pairs(lambda x, y: np.nan, lambda x, y: (x, y), [0.5, 0.5])
    ... except NumericalError as error:
    ...     print(str(error).split(";")[0])
    f or its gradient is not finite after 0 iterations
    """
