"""The cost of trading: one object for the optimizer and the ledger."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .labels import Labels, PerAsset, finite_number, name_assets, per_asset


@dataclass(frozen=True, slots=True, eq=False)
class Costs:
    """The cost of trading and of holding shorts.

    Trading the value v of an asset costs |v| (bps / 10,000 + impact σ √(|v| / volume)) + fee, where
    σ is the asset's volatility over one bar and volume is the value traded in one. Optimizers weigh
    `bps` alone. A backtest charges all four.

    Parameters
    ----------
    bps : float, array, Series or dict, default 0
        Basis points of the value bought or sold. Assets that a Series or dict leaves out are free.
    fee : float, default 0
        Money for each asset traded.
    borrow : float, default 0
        The fraction of its value that a short position pays in a year.
    impact : float, default 0
        The multiple of σ that a trade as large as the volume costs.

    Raises
    ------
    InvalidProblemError
        If `fee`, `borrow` or `impact` is negative or not finite. `bps` is checked when it is used.

    Examples
    --------
    >>> from thetafolio.optimizers import Costs, min_variance
    >>> covariance = [[0.04, 0.0], [0.0, 0.01]]  # volatilities of 20% and 10%
    >>> solution = min_variance(covariance, costs=Costs(bps=25), current=[0.5, 0.5])
    >>> solution.weights.round(4).tolist()  # without costs, [0.2, 0.8]
    [0.3, 0.7]
    """

    bps: PerAsset = 0.0
    _: KW_ONLY
    fee: float = 0.0
    borrow: float = 0.0
    impact: float = 0.0

    def __post_init__(self) -> None:
        for name in ("fee", "borrow", "impact"):
            if finite_number(getattr(self, name), name) < 0:
                raise InvalidProblemError(f"{name} must be finite and not negative")

    def rates(self, labels: Labels, size: int) -> Array:
        """`bps` as a fraction of the value traded, for each asset.

        Parameters
        ----------
        labels : pandas.Index or None
            The names of the assets, in the order wanted.
        size : int
            The number of assets.

        Returns
        -------
        ndarray of shape (size,)
            0.0005 for 5 basis points.

        Raises
        ------
        InvalidProblemError
            If `bps` is negative or not finite, or does not match the assets.
        """
        bps = per_asset(self.bps, labels, size, "bps", default=0.0)
        unusable = (bps < 0) | np.isinf(bps)
        if unusable.any():
            raise InvalidProblemError(
                f"bps must be finite and not negative for {name_assets(unusable, labels)}"
            )
        return bps / 1e4
