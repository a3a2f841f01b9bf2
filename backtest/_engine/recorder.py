"""Rows of the result tables, gathered by bar and asset number and named a batch at a time."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...data import ReturnPanel
from ...strategies.internal import Decision
from .._store.tables import HISTORIES, MAX_STORED_FACTORS
from .kernels.positions import Sheet

_OF_BAR = (*HISTORIES["returns"].names[1:], "gain", "held")
_BAR = np.dtype([(name, float) for name in _OF_BAR], align=True)


class Recorder:
    """`rows` counts every row of each table so far; `waiting`, those not yet taken.

    `bars` has a record for each bar, which the account fills in and then adds with `close`.
    """

    def __init__(self, panel: ReturnPanel) -> None:
        self.bars = np.zeros(len(panel.dates), _BAR)
        self._closed, self._sheet, self._counted = range(0), Sheet.blank(), 0
        self._dates = panel.dates.to_numpy().astype("datetime64[us]")
        self._assets = pa.array(panel.assets.tolist(), pa.string())
        self._entries: dict[str, list[dict[str, Any]]] = {name: [] for name in HISTORIES}
        self.rows = dict.fromkeys(HISTORIES, 0)
        self.waiting = 0

    def add(self, table: str, entry: dict[str, Any], rows: int = 1) -> None:
        """Dates are bar numbers, and assets are columns. An entry of several rows holds arrays."""
        self._entries[table].append(entry)
        self.rows[table] += rows
        self.waiting += rows

    def close(self, start: int, stop: int) -> None:
        """These of `bars` are final, and follow the earlier rows of the returns."""
        self._closed = range(self._closed.start if self._closed else start, stop)
        self.rows["returns"] += stop - start
        noted = int(self._sheet.filled[0]) - self._counted
        self._counted += noted
        self.rows["positions"] += noted
        self.waiting += stop - start + noted

    def sheet_for(self, bars: int) -> Sheet:
        """Where the positions go, with room for this many more closes."""
        self._sheet = self._sheet.with_room(bars * len(self._assets))
        return self._sheet

    def event(self, bar: int, asset: int | None, kind: str, detail: str) -> None:
        self.add("events", {"date": bar, "asset": asset, "kind": kind, "detail": detail})

    def decision(self, decision: Decision, trade_bar: int) -> dict[str, Any]:
        """Record the targets. Gives the row of the rebalances, to be added when it has traded."""
        solution, targets, forecast = decision.solution, decision.targets, decision.forecast
        dates = {"decision_date": decision.estimate.bar, "trade_date": trade_bar}
        theta = solution.theta if solution else None
        holdings = effective_holdings = None
        if targets is not None:
            held = targets.nonzero()[0]
            weights, holdings = targets[held], len(held)
            self.add("weights", {**dates, "asset": held, "weight": weights}, holdings)
            effective_holdings = abs(weights).sum() ** 2 / (weights @ weights) if holdings else 0.0
        return {
            **dates,
            "status": decision.status,
            "traded": targets is not None,
            "solver": solution and solution.solver,
            "warm_started": solution is not None and solution.warm_started,
            "iterations": solution.iterations if solution else 0,
            "kkt_residual": solution and solution.kkt_residual,
            "predicted_volatility": forecast.calibrated,
            "raw_predicted_volatility": forecast.raw,
            "factor_share": forecast.factor_share,
            "turnover": decision.turnover,
            "eligible": len(decision.estimate.columns),
            "holdings": holdings,
            "effective_holdings": effective_holdings,
            "gap": solution and solution.gap,
            "theta": None if theta is None or len(theta) > MAX_STORED_FACTORS else theta,
            "detail": decision.detail,
            "selected": decision.selected,
            "unscored": None if decision.unscored is None else len(decision.unscored),
            "proved": solution and solution.proved,
            "predicted_risk": forecast.tail,
        }

    def take(self) -> dict[str, pa.Table]:
        tables = {name: self._table(name) for name in HISTORIES}
        self._entries = {name: [] for name in HISTORIES}
        self.waiting, self._closed, self._sheet, self._counted = 0, range(0), Sheet.blank(), 0
        return tables

    def _table(self, name: str) -> pa.Table:
        schema, entries = HISTORIES[name], self._entries[name]
        bars = np.arange(self._closed.start, self._closed.stop)
        if name == "positions":
            dates = np.repeat(self._dates[bars], self.bars["held"][bars].astype(np.int64))
            assets, weights = self._sheet.assets[: len(dates)], self._sheet.weights[: len(dates)]
            return pa.table([dates, self._assets.take(assets), weights], schema=schema)
        if name == "returns":
            values = [bars, *(self.bars[key][bars] for key in schema.names[1:])]
            return pa.table(list(map(self._column, schema, values)), schema=schema)
        if not entries:
            return schema.empty_table()
        columns: list[Any] = [[entry.get(key) for entry in entries] for key in schema.names]
        key = next(field.name for field in schema if field.type == pa.string())  # it names the rows
        if np.ndim(entries[0].get(key, 0)):
            sizes = [len(entry[key]) for entry in entries]
            columns = [
                np.concatenate(column) if np.ndim(column[0]) else np.repeat(column, sizes)
                for column in columns
            ]
        return pa.table(list(map(self._column, schema, columns)), schema=schema)

    def _column(self, field: pa.Field, values: Any) -> pa.Array:
        if field.name == "asset":
            return self._assets.take(pa.array(values, pa.int64()))
        if pa.types.is_timestamp(field.type):
            return pa.array(self._dates[np.asarray(values)])
        return pa.array(values, field.type, from_pandas=True)  # NaN is stored as null
