"""What a backtest raises, beyond the errors of its data and its strategy."""

import logging


class BacktestError(ValueError):
    """A run cannot go on, or a result folder cannot be written or opened.

    Examples
    --------
    >>> from thetafolio.backtest import BacktestError, load
    >>> try:
    ...     load("nowhere")
    ... except BacktestError as error:
    ...     print(error)
    nowhere does not exist; name a folder that `thetafolio run` wrote
    """


def is_ours(error: BaseException) -> bool:
    """Our own errors are the user's to mend, and say how. Any other needs its type or traceback."""
    return type(error).__module__.startswith("thetafolio.")


def log_warning(text: str) -> None:
    """For what has no result to be stored with."""
    logging.getLogger("thetafolio").warning("Warning: %s", text)
