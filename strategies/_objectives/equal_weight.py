import numpy as np

from ...optimizers import FactorModel, Solution, min_variance
from .base import BOUNDS, Objective, Situation


class EqualWeight(Objective):
    """The weights nearest to equal that the bounds allow."""

    honours = BOUNDS

    def allocate(self, situation: Situation) -> Solution:
        count, mandate = len(situation.columns), situation.mandate
        weights = np.full(count, 1 / count)
        if (weights < mandate.lower).any() or (weights > mandate.upper).any():
            identity = FactorModel(np.zeros((count, 1)), np.ones(count))
            weights = min_variance(identity, constraints=mandate).weights
        return situation.by_rule(weights, self.kind)
