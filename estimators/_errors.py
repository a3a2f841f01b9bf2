"""What an estimator raises when a window cannot give a risk model."""

from collections.abc import Hashable


class EstimationError(ValueError):
    """The returns or the settings cannot give a risk model.

    Parameters
    ----------
    problem : str
        What is wrong, and the remedy. With an asset, it continues the words "Asset 'AAA'".
    asset : hashable, optional
        The asset at fault, if there is one: its label, or else its column number.

    Attributes
    ----------
    problem, asset
        As given.

    Examples
    --------
    >>> import pandas as pd
    >>> from thetafolio.estimators import EstimationError, SampleCovariance
    >>> returns = pd.DataFrame({"AAA": [0.01, -0.02, 0.03], "CASH": [0.0, 0.0, 0.0]})
    >>> try:
    ...     SampleCovariance().fit(returns)
    ... except EstimationError as error:
    ...     print(error)
    Asset 'CASH' has no returns that vary. Leave it out.
    """

    def __init__(self, problem: str, asset: Hashable | None = None) -> None:
        super().__init__(problem if asset is None else f"Asset {asset!r} {problem}")
        self.problem = problem
        self.asset = asset
