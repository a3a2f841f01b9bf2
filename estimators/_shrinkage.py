"""Linear shrinkage toward a multiple of the identity, in factor form."""

from typing import Literal

from ._arrays import Floats
from ._base import FactorEstimator
from ._errors import EstimationError
from ._window import Window

# Keeps Δ positive, and the covariance within 1e-9 of scikit-learn's, where the intensity is 0.
MIN_INTENSITY = 1e-10


class ShrinkageFactorModel(FactorEstimator):
    """Σ = (1 - s) S + s μ I, for the sample covariance S (ddof 0) and its mean variance μ.

    The intensity s is that of scikit-learn's `LedoitWolf` or `OAS`. B is a square root of
    (1 - s) S, so its columns have no meaning one by one.
    """

    def __init__(self, method: Literal["ledoit_wolf", "oas"] = "ledoit_wolf") -> None:
        self.method = method

    def estimate(self, window: Window) -> tuple[Floats, Floats]:
        trace = float(window.squares.sum())
        intensity = max(self._intensity(window, trace), MIN_INTENSITY)
        kept = (1 - intensity) / window.n_bars
        target = (trace + window.missing_squares.sum()) / (window.n_bars * window.n_assets)
        return window.square_root(kept), intensity * target + kept * window.missing_squares

    def _intensity(self, window: Window, trace: float) -> float:
        """Return s = min(1, sampling error of S / ‖S - μI‖²), with S scaled to a trace of 1."""
        bars = window.n_bars
        norm, bar_norm = (moment / trace**2 for moment in window.fourth_moments())
        if self.method == "ledoit_wolf":
            error = bar_norm - norm / bars
        elif self.method == "oas":
            error = (norm + 1) / (bars + 1)
        else:
            raise EstimationError(
                f"Unknown shrinkage method {self.method!r}. Use 'ledoit_wolf' or 'oas'."
            )
        distance = norm - 1 / window.n_assets
        if window.n_assets == 1:
            return 0.0
        return 1.0 if error >= distance else float(error / distance)
