import numpy as np
import pytest

from support.estimators import assert_same_covariance, factor_returns
from thetafolio.estimators import EstimationError, SampleCovariance


@pytest.mark.parametrize("shape", [(20, 50), (200, 30)], ids=str)
def test_the_covariance_is_numpys_even_when_singular(shape):
    returns = factor_returns(*shape)
    covariance = SampleCovariance().fit(returns).covariance_
    assert np.array_equal(covariance, covariance.T)
    assert_same_covariance(covariance, np.cov(returns.T), 1e-13)


def test_a_gap_is_filled_by_regression_on_the_other_assets():
    returns = factor_returns(50, 6)
    others = returns[:, 1:].mean(axis=1)
    line, (residual_squares,), *_ = np.polyfit(others[20:], returns[20:, 0], 1, full=True)
    returns[:20, 0] = np.polyval(line, others[:20])
    expected = np.cov(returns.T)
    expected[0, 0] += 20 * residual_squares / 28 / 49
    returns[:20, 0] = np.nan
    assert_same_covariance(SampleCovariance().fit(returns), expected, 1e-13)


def test_too_many_assets_are_refused():
    with pytest.raises(EstimationError, match=r"20,001 assets needs 3\.2 GB"):
        SampleCovariance().fit(factor_returns(3, 20_001))
