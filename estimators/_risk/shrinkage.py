"""Ledoit and Wolf's linear shrinkage, in factor form."""

from typing import Literal, TypeAlias

import numpy as np

from .._base import FactorEstimator
from .._checks import require_choice
from .._errors import EstimationError
from .._linalg.arrays import Floats
from .._window.window import Window
from .targets import constant_correlation, single_index

Method: TypeAlias = Literal["ledoit_wolf", "oas"]
Target: TypeAlias = Literal["identity", "single_index", "constant_correlation"]

# The formula can give an intensity of 0, but solvers divide by Δ. This least intensity keeps Δ far
# above a variance's rounding error (2.2e-16 of it), and moves Σ by only 1e-10 of the way to F.
MIN_INTENSITY = 1e-10


class ShrinkageFactorModel(FactorEstimator):
    """The sample covariance, shrunk toward a simple target by Ledoit and Wolf's rule.

    Σ = (1 - s) S + s F, for the sample covariance S (ddof 0), a target F, and an intensity s that
    is estimated from the returns. It is given in the form B Bᵀ + Δ.

    Parameters
    ----------
    method : {"ledoit_wolf", "oas"}, default "ledoit_wolf"
        The rule for s. With the identity target, they match scikit-learn's `LedoitWolf` and `OAS`.
    target : {"identity", "single_index", "constant_correlation"}, default "identity"
        "identity" is the mean variance times the identity matrix. The others keep each asset's
        variance. Their covariances come through the equal-weighted market, or from the mean
        correlation. "oas" takes only "identity".

    Attributes
    ----------
    loadings_ : ndarray or pandas.DataFrame of shape (assets, factors)
        B, in returns for one bar. It holds a square root of (1 - s) S, so its columns have no
        meaning one by one.
    specific_variance_ : ndarray or pandas.Series of shape (assets,)
        The diagonal of Δ, in squared returns for one bar.

    Raises
    ------
    EstimationError
        From `fit`, if the method or the target is not allowed, or the returns are unusable.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.covariance import LedoitWolf
    >>> from thetafolio.estimators import ShrinkageFactorModel
    >>> rng = np.random.default_rng(0)
    >>> market = rng.normal(0, 0.01, (500, 1))
    >>> returns = market + rng.normal(0, 0.01, (500, 20))
    >>> model = ShrinkageFactorModel().fit(returns)
    >>> covariance = model.loadings_ @ model.loadings_.T + np.diag(model.specific_variance_)
    >>> np.allclose(covariance, LedoitWolf().fit(returns).covariance_, atol=0)
    True
    """

    def __init__(self, method: Method = "ledoit_wolf", *, target: Target = "identity") -> None:
        self.method = method
        self.target = target

    def check_settings(self) -> None:
        """Check the parameters, without any returns.

        Raises
        ------
        EstimationError
            If the method or the target is unknown, or "oas" has a target other than "identity".
        """
        require_choice("shrinkage method", self.method, Method)
        require_choice("shrinkage target", self.target, Target)
        if self.method == "oas" and self.target != "identity":
            raise EstimationError(
                f"The method 'oas' has no formula for the target {self.target!r}. "
                "Use 'ledoit_wolf'."
            )

    def estimate(self, window: Window) -> tuple[Floats, Floats]:
        """Estimate the model for one window. `fit` and backtests call this.

        Parameters
        ----------
        window : Window
            The returns, centred and with their gaps filled.

        Returns
        -------
        loadings : ndarray of shape (assets, factors)
            B, in returns for one bar.
        specific_variance : ndarray of shape (assets,)
            The diagonal of Δ, in squared returns for one bar.

        Raises
        ------
        EstimationError
            If the target is "constant_correlation", the mean correlation is negative, and there
            are more than 20,000 assets.
        """
        if self.target == "identity" or window.n_assets == 1:
            return self._toward_identity(window)
        bars = window.n_bars
        norm, bar_norm = window.fourth_moments()
        x, variance = window.returns().T, window.squares / bars
        target = (single_index if self.target == "single_index" else constant_correlation)(x)
        # The diagonal is not shrunk, so it counts in neither the error nor the distance.
        off_diagonal = norm / bars**2 - float(variance @ variance)
        error = (bar_norm - np.vdot(x * x, x * x)) / bars - off_diagonal
        intensity = _intensity((error - target.shared_error) / bars, off_diagonal + target.excess)
        loadings = [target.loadings * intensity**0.5, window.square_root((1 - intensity) / bars)]
        specific = np.maximum(intensity * target.specific, MIN_INTENSITY * variance)
        return np.hstack(loadings), specific + window.missing_squares / bars

    def _accepts_constant_returns(self) -> bool:
        return self.target == "identity"

    def _toward_identity(self, window: Window) -> tuple[Floats, Floats]:
        """The error and the distance need only the window's fourth moments, and never S itself.

        Both are taken relative to the squared trace, which leaves their ratio as it is. F is then
        I / n, and its squared distance from S is ‖S‖² - 1 / n.
        """
        bars, n_assets, trace = window.n_bars, window.n_assets, float(window.squares.sum())
        norm, bar_norm = window.fourth_moments()
        norm, bar_norm = norm / trace**2, bar_norm / trace**2
        error = (norm + 1) / (bars + 1) if self.method == "oas" else bar_norm - norm / bars
        intensity = _intensity(error, norm - 1 / n_assets) if n_assets > 1 else 1.0
        kept = (1 - intensity) / bars
        mean_variance = (trace + window.missing_squares.sum()) / (bars * n_assets)
        return window.square_root(kept), intensity * mean_variance + kept * window.missing_squares


def _intensity(error: float, distance: float) -> float:
    """s = the sampling error of S over ‖S - F‖², kept between 0 and 1."""
    return 1.0 if error >= distance or distance <= 0 else max(error / distance, MIN_INTENSITY)
