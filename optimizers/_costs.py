"""The cost of trading: one object for the optimizer and the ledger."""

from dataclasses import dataclass

import numpy as np

from ._errors import InvalidProblemError
from ._labels import Array, Labels, PerAsset, name_assets, per_asset


@dataclass(frozen=True, slots=True, eq=False)
class Costs:
    """Trading the value v of an asset costs |v| · bps / 10,000."""

    bps: PerAsset = 0.0

    def _rates(self, labels: Labels, size: int) -> Array:
        bps = per_asset(self.bps, labels, size, "bps", default=0.0)
        unusable = (bps < 0) | np.isinf(bps)
        if unusable.any():
            raise InvalidProblemError(
                f"bps must be finite and not negative for {name_assets(unusable, labels)}"
            )
        return bps / 1e4
