"""How much trading a mandate forces."""

import math

import numpy as np

from ._conflicts import risk_for_feasibility
from ._goals import LeastTurnover
from ._mandate import Mandate
from ._parametric import Chain
from ._portfolio import best_portfolio
from ._risk import Risk


def least_turnover(risk: Risk, mandate: Mandate) -> float:
    """The smallest Σ|x - current| that the other constraints allow; InfeasibleError if they clash.

    With a limit on holdings it is the smallest that the search finds. Either way the mandate can be
    met with this as its `max_turnover`.
    """
    others = mandate._replace(max_turnover=math.inf)
    risk = risk_for_feasibility(risk, mandate)
    optimum, _ = best_portfolio(risk, LeastTurnover(), others, Chain(others))
    return float(np.abs(optimum.x - optimum.problem.anchor).sum())
