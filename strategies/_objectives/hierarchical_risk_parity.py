from ...optimizers import Solution, hierarchical_risk_parity
from ...optimizers._hierarchical import Linkage
from .base import Objective, Situation


class HierarchicalRiskParity(Objective):
    linkage: Linkage = "single"

    def allocate(self, situation: Situation) -> Solution:
        return hierarchical_risk_parity(situation.risk, self.linkage)
