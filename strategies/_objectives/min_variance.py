from ...optimizers import Solution, min_variance
from .base import Programme, Situation


class MinVariance(Programme):
    def allocate(self, situation: Situation) -> Solution:
        return min_variance(
            situation.risk,
            warm_start=situation.start,
            constraints=situation.mandate,
            solver=self.solver,
        )
