"""The files of a finished run."""

import itertools
import json
import time
from typing import Any, NamedTuple

import pyarrow as pa

from ..strategies._market import Market
from ._batches import Batches
from ._ledger import Ledger
from ._metrics import measure
from ._provenance import Provenance
from ._result import Result
from ._tables import HISTORIES, to_parquet


class Outcome(NamedTuple):
    last_batch: dict[str, pa.Table]
    ledger: Ledger
    latest_risk: pa.Table
    checkpoint: dict[str, Any]
    seconds: dict[str, float]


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
    files["checkpoint.json"] = json.dumps(outcome.checkpoint).encode()
    description = provenance.describe()
    files["metrics.json"] = as_json(measure(Result(files | {"run.json": as_json(description)})))
    outcome.seconds["output"] += time.perf_counter() - began
    files["run.json"] = as_json(description | {"seconds": outcome.seconds})
    return files


def as_json(content: Any) -> bytes:
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()


def _assets(ledger: Ledger, market: Market) -> pa.Table:
    return pa.table(
        {
            "asset": pa.array(market.panel.assets.tolist(), pa.string()),
            "group": pa.array(market.main_groups(), pa.string()),
            "profit": ledger.profit,
            "cost": ledger.paid,
            "value": ledger.holdings,
        }
    )
