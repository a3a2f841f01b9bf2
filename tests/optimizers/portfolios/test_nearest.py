"""The allowed weights nearest to given ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from support.limits import Case
from thetafolio.optimizers import Constraints, DenseCovariance, InfeasibleError, InvalidProblemError
from thetafolio.optimizers._model.constraints import as_limits
from thetafolio.optimizers.internal import Start, identity, least_turnover, nearest


@pytest.mark.parametrize("net", [1.0, 0.0, (0.5, 1.0)], ids=str)
def test_no_further_than_clarabel(net):
    compared = 0
    for seed in range(40):
        case = Case([4, seed], most=20, net=net)
        risk = None
        if seed % 2:
            case.tracking = 1.05 * case.volatility(case.inside - case.benchmark)
            risk = case.risk if seed % 4 == 1 else DenseCovariance(case.covariance)
        limits, wanted = as_limits(case.risk, **case.arguments()), case.rng.normal(0, 0.3, case.n)
        x = nearest(wanted, limits, risk).weights
        assert case.violation(x) < 1e-9
        assert_allclose(nearest(wanted, limits, risk, Start(case.inside)).weights, x, atol=1e-9)
        untouched = nearest(case.inside, limits, risk)
        assert untouched.weights is case.inside and untouched.iterations == 0
        case.bps = np.zeros(case.n)
        reference = case.clarabel(wanted, hessian=np.eye(case.n))
        if reference is not None and case.violation(reference) < 1e-10:
            compared += 1
            assert np.square(x - wanted).sum() <= np.square(reference - wanted).sum() + 1e-8
    assert compared >= 30


def test_conflicts_holdings_and_a_missing_risk_model():
    def limits(upper=None, **stated):
        return as_limits(identity(4), 0.0, upper, Constraints(**stated), current=[1, 0, 0, 0])

    wanted = np.array([0.4, 0.3, 0.2, 0.1])
    assert_allclose(nearest(wanted, limits(max_holdings=2)).weights, [0.55, 0.45, 0, 0])
    with pytest.raises(InfeasibleError, match="max_turnover and upper cannot both hold"):
        nearest(wanted, limits(0.5, max_turnover=0.2))
    assert least_turnover(None, limits(0.5, net=0.8)) == pytest.approx(0.8)
    with pytest.raises(InvalidProblemError, match="needs a risk model"):
        nearest(wanted, limits(benchmark=0.25, max_tracking_error=0.1))
