from ...optimizers import Solution, min_tracking_error
from .base import Programme, Situation


class MinTrackingError(Programme):
    def allocate(self, situation: Situation) -> Solution:
        return min_tracking_error(
            situation.risk,
            situation.market.benchmark_weights(situation.estimate.bar, situation.columns),
            warm_start=situation.start,
            constraints=situation.mandate,
            solver=self.solver,
        )
