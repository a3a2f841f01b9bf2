from ...optimizers import Solution, max_sharpe
from .base import Programme, Situation


class MaxSharpe(Programme):
    def allocate(self, situation: Situation) -> Solution:
        return max_sharpe(
            situation.risk,
            situation.mean(),
            risk_free=float(situation.market.cash_rates[situation.estimate.bar]),
            warm_start=situation.start,
            constraints=situation.mandate,
            solver=self.solver,
        )
