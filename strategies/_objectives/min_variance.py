from ...optimizers import Solution, min_variance
from .base import Objective, Situation


class MinVariance(Objective):
    def allocate(self, situation: Situation) -> Solution:
        return min_variance(situation.risk, warm_start=situation.start)
