"""A method that knows only some fields of Limits must not ignore the others."""

import math

import numpy as np
import pytest

from support.models import random_model
from thetafolio.optimizers import FactorModel, InvalidProblemError, efficient_frontier, min_variance
from thetafolio.optimizers._model.constraints import as_limits
from thetafolio.optimizers._model.limits import Limits, OtherSettings
from thetafolio.optimizers._portfolios.min_variance import _suits_fixed_point

RISK = FactorModel(*random_model(np.random.default_rng(0), 6, 2))
PLAIN = as_limits(RISK, 0.0, None)
HARMLESS_ALONE = {"current", "costs", "max_turnover", "words", "periods_per_year"}


@pytest.mark.parametrize("value", [0.5, np.full(6, 0.5)], ids=["number", "array"])
@pytest.mark.parametrize("field", sorted(Limits._field_defaults.keys() - HARMLESS_ALONE))
def test_any_other_setting_leaves_the_fixed_point_and_the_frontier(field, value):
    limits = PLAIN._replace(**{field: value})
    assert _suits_fixed_point(PLAIN) and not _suits_fixed_point(limits)
    if field not in ("max_gross", "benchmark", "net_lower", "net_upper"):
        with pytest.raises(InvalidProblemError, match=f"cannot honour {field}"):
            efficient_frontier(RISK, np.arange(6.0), constraints=limits)


def test_a_value_that_equals_the_default_is_not_set():
    others = OtherSettings(*(set(Limits._fields) - {"max_gross", "min_holding"}))
    assert others.first_set(PLAIN._replace(max_gross=float("inf"), min_holding=0)) is None
    assert others.first_set(PLAIN._replace(min_holding=0.1)) == "min_holding"


@pytest.mark.parametrize("lower", [0.1, -0.01, [0.0] * 5 + [-math.inf], [-math.inf] * 5 + [0.0]])
def test_other_lower_bounds_are_honoured(lower):
    assert not _suits_fixed_point(as_limits(RISK, lower, None))
    assert (min_variance(RISK, lower).weights >= lower).all()
