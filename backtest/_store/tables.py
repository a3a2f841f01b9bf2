"""The files of a run, and their columns."""

import io
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

FORMAT_VERSION = 1
# Beyond this B is the square root of a sample, and the entries of θ have no meaning one by one.
MAX_STORED_FACTORS = 100

_DATE, _TEXT, _NUMBER = pa.timestamp("us"), pa.string(), pa.float64()
QUANTILES = tuple(f"quantile_{number}" for number in range(1, 6))

# These grow as the run goes, and are written in batches.
HISTORIES = {
    "returns": pa.schema(
        {
            "date": _DATE,
            "return": _NUMBER,
            "nav": _NUMBER,
            "cost": _NUMBER,
            "traded": _NUMBER,
            "cash": _NUMBER,
            "interest": _NUMBER,
            "cash_return": _NUMBER,
            "benchmark": _NUMBER,
            "flow": _NUMBER,
            "income": _NUMBER,
            "net": _NUMBER,
            "gross": _NUMBER,
            "long_return": _NUMBER,
            "short_return": _NUMBER,
        }
    ),
    "weights": pa.schema(
        {"decision_date": _DATE, "trade_date": _DATE, "asset": _TEXT, "weight": _NUMBER}
    ),
    "trades": pa.schema({"date": _DATE, "asset": _TEXT, "value": _NUMBER, "cost": _NUMBER}),
    "rebalances": pa.schema(
        {
            "decision_date": _DATE,
            "trade_date": _DATE,
            "status": _TEXT,
            "traded": pa.bool_(),
            "solver": _TEXT,
            "warm_started": pa.bool_(),
            "iterations": pa.int64(),
            "kkt_residual": _NUMBER,
            "predicted_volatility": _NUMBER,
            "raw_predicted_volatility": _NUMBER,
            "factor_share": _NUMBER,
            "turnover": _NUMBER,
            "eligible": pa.int64(),
            "holdings": pa.int64(),
            "effective_holdings": _NUMBER,
            "gap": _NUMBER,
            "theta": pa.list_(_NUMBER),
            "detail": _TEXT,
            "selected": pa.int64(),
            "unscored": pa.int64(),
            "proved": pa.bool_(),
            "predicted_risk": _NUMBER,
        }
    ),
    "events": pa.schema({"date": _DATE, "asset": _TEXT, "kind": _TEXT, "detail": _TEXT}),
    "positions": pa.schema({"date": _DATE, "asset": _TEXT, "weight": _NUMBER}),
    "exposures": pa.schema(
        {"decision_date": _DATE, "factor": _TEXT}
        | dict.fromkeys(("exposure", "benchmark_exposure", "risk_share"), _NUMBER)
    ),
    "signals": pa.schema(
        {
            "decision_date": _DATE,
            "trade_date": _DATE,
            "end_date": _DATE,
            "signal": _TEXT,
            "scored": pa.int64(),
            "rank_correlation": _NUMBER,
            **dict.fromkeys(QUANTILES, _NUMBER),
        }
    ),
}

# Every run has these. One that was stored before another table was added lacks that table.
FIRST_HISTORIES = ("returns", "weights", "trades", "rebalances", "events")

LATEST_RISK = pa.schema(
    {
        "decision_date": _DATE,
        "asset": _TEXT,
        "weight": _NUMBER,
        "volatility": _NUMBER,
        "risk_contribution": _NUMBER,
        "score": _NUMBER,
        "specific_variance": _NUMBER,
        "loadings": pa.list_(_NUMBER),
    }
)

ATTRIBUTION = pa.schema({"date": _DATE, "source": _TEXT, "return": _NUMBER})
# Only a run with groups and benchmark weights has this one.
ALLOCATION = pa.schema(
    {"date": _DATE, "group": _TEXT}
    | dict.fromkeys(("weight", "benchmark_weight", "allocation", "selection"), _NUMBER)
)

# Only a run with data.factors has these.
FACTOR_SAMPLE, FACTOR_REGRESSION = "factor_sample.parquet", "factor_regression.parquet"

# run.json comes last: a folder that has it is complete.
RUN_FILES = (
    *(f"{name}.parquet" for name in (*HISTORIES, "assets", "risk", "attribution", "allocation")),
    FACTOR_SAMPLE,
    FACTOR_REGRESSION,
    "metrics.json",
    "checkpoint.json",
    "report.html",
    "run.json",
)
# Only a sweep's walk-forward run has this file.
CHOICES = "choices.parquet"
WALK_FORWARD_FILES = (CHOICES, *RUN_FILES)


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """With the schema's columns. One that was added after the rows were stored is null."""
    stored = set(table.column_names)
    columns = [
        table[field.name] if field.name in stored else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.table(columns, schema=schema)


def to_parquet(schema: pa.Schema, batches: Iterable[pa.Table]) -> bytes:
    sink = io.BytesIO()  # which grows in place, and gives up its bytes without a copy
    repetitive = [field.name for field in schema if field.type in (_TEXT, _DATE)]
    # Measured numbers do not compress, and readers skip rows by date alone.
    dates = [field.name for field in schema if field.type == _DATE]
    compression = {name: "snappy" if name in repetitive else "none" for name in schema.names}
    with pq.ParquetWriter(
        sink, schema, use_dictionary=repetitive, compression=compression, write_statistics=dates
    ) as writer:
        for batch in batches:
            if len(batch):
                writer.write_table(_with_nulls(batch))
    return sink.getvalue()


def _with_nulls(table: pa.Table) -> pa.Table:
    """DuckDB and Polars skip a null in an average, but not a NaN."""
    for position, field in enumerate(table.schema):
        if field.type == _NUMBER and np.isnan(values := table[position].to_numpy()).any():
            table = table.set_column(position, field, pa.array(values, from_pandas=True))
    return table


def frame_to_parquet(frame: pd.DataFrame) -> bytes:
    return bytes(frame.to_parquet(index=False))


def as_json(content: Any) -> bytes:
    return (json.dumps(content, indent=2, allow_nan=False) + "\n").encode()
