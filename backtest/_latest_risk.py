"""risk.parquet: the model of the last decision, and the risk of the portfolio that it left."""

import numpy as np
import pyarrow as pa

from ..optimizers import FactorModel
from ..optimizers._labels import Array
from ..strategies._estimates import Estimate
from ..strategies._market import Market
from ._tables import LATEST_RISK, MAX_STORED_FACTORS


def latest_risk(estimate: Estimate, weights: Array | None, market: Market) -> pa.Table:
    risk, periods = estimate.risk, market.periods_per_year
    if risk is None or weights is None:
        return LATEST_RISK.empty_table()
    x = weights[estimate.columns]
    variance = risk._variance(x) or np.nan
    columns = {
        "decision_date": [market.panel.dates[estimate.bar]] * len(x),
        "asset": market.panel.assets[estimate.columns].tolist(),
        "weight": x,
        "volatility": np.sqrt(risk._diagonal() * periods),
        "risk_contribution": x * risk._times(x) / variance,
    }
    if isinstance(risk, FactorModel):
        columns["score"] = risk._B @ (x @ risk._B) / variance
        columns["specific_variance"] = risk._delta
        if risk._B.shape[1] <= MAX_STORED_FACTORS:
            columns["loadings"] = risk._B.tolist()
    absent = [None] * len(x)
    return pa.table([columns.get(name, absent) for name in LATEST_RISK.names], schema=LATEST_RISK)
