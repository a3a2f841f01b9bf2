"""The files of a finished run."""

import itertools
import json
import time
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...optimizers.internal import Array
from ...strategies.internal import Estimate, Market, NamedFactors, Settings
from .._analysis.metrics import measure
from .._store.batches import Batches
from .._store.provenance import Provenance
from .._store.stored import StoredRun
from .._store.tables import HISTORIES, LATEST_RISK, MAX_STORED_FACTORS, as_json, to_parquet
from .attribution import attribution_files
from .factor_sample import regression_files
from .ledger import Ledger


class Outcome(NamedTuple):
    last_batch: dict[str, pa.Table]
    ledger: Ledger
    latest_risk: pa.Table
    checkpoint: dict[str, Any]
    seconds: dict[str, float]
    warnings: list[str]
    settings: Settings
    factors: NamedFactors | None
    in_bars: dict[str, dict[str, int]]  # the settings that depend on the frequency


def result_files(
    outcome: Outcome, market: Market, provenance: Provenance, batches: Batches
) -> dict[str, bytes]:
    began = time.perf_counter()
    files = {
        f"{name}.parquet": to_parquet(
            schema, itertools.chain(batches.read(name), [outcome.last_batch[name]])
        )
        for name, schema in HISTORIES.items()
    }
    for name, table in (
        ("assets", _assets(outcome.ledger, market)),
        ("risk", outcome.latest_risk),
    ):
        files[f"{name}.parquet"] = to_parquet(table.schema, [table])
    files |= attribution_files(StoredRun(files), outcome.settings, market, outcome.factors)
    files["checkpoint.json"] = json.dumps(outcome.checkpoint).encode()
    description = provenance.describe()
    description["data"] |= {"period": market.timeline.period}
    if market.currencies:
        description["data"]["currency"] = market.currencies.account
    description["data"]["warnings"] += outcome.warnings
    for table, values in outcome.in_bars.items():
        description["config"][table] |= values
    if market.factor_returns is not None:
        run = StoredRun(files | {"run.json": as_json(description)})
        tables, warnings = regression_files(run, market.factor_returns, market)
        files |= tables
        description["data"]["warnings"] += warnings
    files["metrics.json"] = as_json(measure(StoredRun(files | {"run.json": as_json(description)})))
    outcome.seconds["output"] += time.perf_counter() - began
    files["run.json"] = as_json(description | {"seconds": outcome.seconds})
    return files


def _assets(ledger: Ledger, market: Market) -> pa.Table:
    size = len(ledger.holdings)
    return pa.table(
        {
            "asset": pa.array(market.panel.assets.tolist(), pa.string()),
            "group": pa.array(market.main_groups(), pa.string()),
            "profit": ledger.profit,
            "cost": ledger.paid,
            "value": ledger.holdings,
            "waiting": ledger.unfinished.waiting if ledger.unfinished else np.zeros(size, bool),
        }
    )


def latest_risk(estimate: Estimate, weights: Array | None, market: Market) -> pa.Table:
    risk, periods = estimate.risk, market.periods_per_year
    if risk is None or weights is None:
        return LATEST_RISK.empty_table()
    x = weights[estimate.columns]
    variance = risk.quadratic(x) or np.nan
    columns = {
        "decision_date": [market.panel.dates[estimate.bar]] * len(x),
        "asset": market.panel.assets[estimate.columns].tolist(),
        "weight": x,
        "volatility": np.sqrt(risk.diagonal() * periods),
        "risk_contribution": x * risk.times(x) / variance,
    }
    if model := risk.factor_form():
        columns["score"] = model.B @ (x @ model.B) / variance
        columns["specific_variance"] = model.delta
        if model.B.shape[1] <= MAX_STORED_FACTORS:
            columns["loadings"] = model.B.tolist()
    absent = [None] * len(x)
    return pa.table([columns.get(name, absent) for name in LATEST_RISK.names], schema=LATEST_RISK)
