import numpy as np

from ...optimizers import Solution
from .base import Objective, Situation


class EqualWeight(Objective):
    def allocate(self, situation: Situation) -> Solution:
        count = len(situation.columns)
        return situation.by_rule(np.full(count, 1 / count), self.kind)
