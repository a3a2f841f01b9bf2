"""What the sibling packages use beyond the public names. It promises users nothing."""

from ._engines.measures import MEASURES, MeasureName
from ._errors import ConflictError
from ._linalg.arrays import Array, Positions
from ._linalg.simplex import scaled_into
from ._model.budgets import as_budgets
from ._model.labels import in_order, listed, per_asset
from ._model.limits import Limits
from ._model.risk import Risk, identity
from ._model.solution import Start
from ._portfolios.hierarchical import Linkage
from ._portfolios.long_only import long_only_bounds, volatilities
from ._portfolios.min_risk import max_ratio, risk_of, thin_tail, without_gaps
from ._portfolios.nearest import nearest
from ._portfolios.risk_parity import share_risk
from ._search.optimise import least_turnover

__all__ = [
    "MEASURES",
    "Array",
    "ConflictError",
    "Limits",
    "Linkage",
    "MeasureName",
    "Positions",
    "Risk",
    "Start",
    "as_budgets",
    "identity",
    "in_order",
    "least_turnover",
    "listed",
    "long_only_bounds",
    "max_ratio",
    "nearest",
    "per_asset",
    "risk_of",
    "scaled_into",
    "share_risk",
    "thin_tail",
    "volatilities",
    "without_gaps",
]
