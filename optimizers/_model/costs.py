"""The cost of trading: one object for the optimizer and the ledger."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._errors import InvalidProblemError
from .._linalg.arrays import Array
from .labels import Labels, PerAsset, finite_number, name_assets, per_asset


@dataclass(frozen=True, slots=True, eq=False)
class Costs:
    """Trading the value v of an asset costs |v| (bps / 10,000 + impact σ √(|v| / volume)) + fee.

    A short position pays `borrow` times its value a year. Optimizers weigh `bps` alone; the ledger
    charges all four.
    """

    bps: PerAsset = 0.0
    _: KW_ONLY
    fee: float = 0.0
    borrow: float = 0.0
    impact: float = 0.0

    def __post_init__(self) -> None:
        for name in ("fee", "borrow", "impact"):
            if finite_number(getattr(self, name), name) < 0:
                raise InvalidProblemError(f"{name} must be finite and not negative")

    def rates(self, labels: Labels, size: int) -> Array:
        bps = per_asset(self.bps, labels, size, "bps", default=0.0)
        unusable = (bps < 0) | np.isinf(bps)
        if unusable.any():
            raise InvalidProblemError(
                f"bps must be finite and not negative for {name_assets(unusable, labels)}"
            )
        return bps / 1e4
