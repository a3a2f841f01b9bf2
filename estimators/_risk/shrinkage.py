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

# Keeps Δ positive, and the covariance within 1e-9 of the formula's, where the intensity is 0.
MIN_INTENSITY = 1e-10


class ShrinkageFactorModel(FactorEstimator):
    """Σ = (1 - s) S + s F, for the sample covariance S (ddof 0) and a target F.

    By default F is the mean variance times the identity, and the intensity s is that of
    scikit-learn's `LedoitWolf` or `OAS`. The other targets keep each asset's variance. B holds a
    square root of (1 - s) S, so its columns have no meaning one by one.
    """

    def __init__(self, method: Method = "ledoit_wolf", *, target: Target = "identity") -> None:
        self.method = method
        self.target = target

    def check_settings(self) -> None:
        require_choice("shrinkage method", self.method, Method)
        require_choice("shrinkage target", self.target, Target)
        if self.method == "oas" and self.target != "identity":
            raise EstimationError(
                f"The method 'oas' has no formula for the target {self.target!r}. "
                "Use 'ledoit_wolf'."
            )

    def estimate(self, window: Window) -> tuple[Floats, Floats]:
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
