"""The sample covariance, as a dense matrix."""

import numpy as np

from .._base import FactorEstimator
from .._checks import require_room_for_dense
from .._linalg.arrays import Floats
from .._window.window import Window


class SampleCovariance(FactorEstimator):
    """The sample covariance (ddof 1), as a dense matrix. It has no parameters.

    It is singular unless there are more bars than assets, so it suits few assets and long windows.

    Attributes
    ----------
    covariance_ : ndarray or pandas.DataFrame of shape (assets, assets)
        In squared returns for one bar.

    Raises
    ------
    EstimationError
        From `fit`, if the returns are unusable, or there are more than 20,000 assets.

    Examples
    --------
    >>> from thetafolio.estimators import SampleCovariance
    >>> returns = [[0.03, 0.01], [0.00, 0.02], [0.00, -0.03]]
    >>> SampleCovariance().fit(returns).covariance_.round(5).tolist()
    [[0.0003, 0.00015], [0.00015, 0.0007]]
    """

    def estimate(self, window: Window) -> Floats:
        """Estimate the model for one window. `fit` and backtests call this.

        Parameters
        ----------
        window : Window
            The returns, centred and with their gaps filled.

        Returns
        -------
        ndarray of shape (assets, assets)
            The covariance, in squared returns for one bar.

        Raises
        ------
        EstimationError
            If there are more than 20,000 assets.
        """
        require_room_for_dense(window.n_assets)
        covariance = window.cross_products()
        covariance[np.diag_indices(window.n_assets)] += window.missing_squares
        covariance /= window.n_bars - 1
        return covariance
