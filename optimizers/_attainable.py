"""The returns that a mandate can reach, and the errors for goals that lie beyond them."""

import math

from ._conflicts import risk_for_feasibility
from ._errors import InfeasibleError, UnboundedError
from ._labels import Array
from ._mandate import Mandate
from ._parametric import Chain, gain
from ._problem import Problem


def gain_range(problem: Problem, mandate: Mandate, mean: Array) -> tuple[float, float]:
    """The least and the greatest of μᵀx less the problem's costs, the least being before costs."""
    problem = problem._replace(risk=risk_for_feasibility(problem.risk, mandate))

    def extreme(posed: Problem) -> float:
        try:
            return gain(posed, Chain(mandate).greatest_gain(posed).x)
        except UnboundedError:
            return math.inf

    lowest = 0.0 - extreme(problem._replace(q=-mean, costs=0.0 * mean))
    return lowest, extreme(problem._replace(q=mean))


def return_out_of_reach(
    field: str, target: float, attainable: tuple[float, float], mandate: Mandate
) -> InfeasibleError:
    (low, high), year, name = attainable, mandate.periods_per_year, mandate.word(field)
    return InfeasibleError(
        f"the attainable returns run from {low * year:.6g} to {high * year:.6g}, "
        f"so {name} = {target * year:.6g} is out of reach",
        (name,),
        attainable,
    )


def risk_free_unbeaten(
    rate: float, attainable: tuple[float, float], mandate: Mandate, after_costs: bool = False
) -> InfeasibleError:
    year, net = mandate.periods_per_year, " after costs" if after_costs else ""
    return InfeasibleError(
        f"the highest attainable return is {attainable[1] * year:.6g}{net}, "
        f"so no portfolio beats the risk-free rate of {rate * year:.6g}",
        (mandate.word("risk_free"),),
        attainable,
    )


def riskless_gain() -> UnboundedError:
    return UnboundedError(
        "a portfolio with no variance beats the risk-free rate, so the Sharpe ratio has no "
        "maximum; use a covariance of full rank, such as a shrinkage estimate"
    )
