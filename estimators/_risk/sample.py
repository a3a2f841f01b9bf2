"""The sample covariance, as a dense matrix."""

import numpy as np

from .._base import FactorEstimator
from .._checks import require_room_for_dense
from .._linalg.arrays import Floats
from .._window.window import Window


class SampleCovariance(FactorEstimator):
    """`covariance_` is the sample covariance (ddof 1), singular with more assets than bars."""

    def estimate(self, window: Window) -> Floats:
        require_room_for_dense(window.n_assets)
        covariance = window.cross_products()
        covariance[np.diag_indices(window.n_assets)] += window.missing_squares
        covariance /= window.n_bars - 1
        return covariance
