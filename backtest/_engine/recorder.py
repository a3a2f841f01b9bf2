"""Rows of the result tables, gathered by bar and asset number and named a batch at a time."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...data import ReturnPanel
from ...optimizers.internal import Array, Positions
from ...strategies.internal import Decision
from .._store.tables import HISTORIES, MAX_STORED_FACTORS


class Recorder:
    """`rows` counts every row of each table so far; `waiting`, those not yet taken."""

    def __init__(self, panel: ReturnPanel) -> None:
        self._dates = panel.dates.to_numpy().astype("datetime64[us]")
        self._assets = pa.array(panel.assets.tolist(), pa.string())
        self._entries: dict[str, list[tuple[Any, ...]]] = {name: [] for name in HISTORIES}
        self.rows = dict.fromkeys(HISTORIES, 0)
        self.waiting = 0

    def bar(self, *row: float) -> None:
        self._add("returns", row, 1)

    def event(self, bar: int, asset: int | None, kind: str, detail: str) -> None:
        self._add("events", (bar, asset, kind, detail), 1)

    def trades(self, bar: int, assets: Positions, values: Array, costs: Array) -> None:
        self._add("trades", (bar, assets, values, costs), len(assets))

    def decision(self, decision: Decision, trade_bar: int) -> None:
        solution, targets, forecast = decision.solution, decision.targets, decision.forecast
        theta = solution.theta if solution else None
        holdings = effective_holdings = None
        if targets is not None:
            held = targets.nonzero()[0]
            weights, holdings = targets[held], len(held)
            self._add("weights", (decision.bar, trade_bar, held, weights), holdings)
            effective_holdings = abs(weights).sum() ** 2 / (weights @ weights) if holdings else 0.0
        row = (
            decision.bar,
            trade_bar,
            decision.status,
            targets is not None,
            solution and solution.solver,
            solution is not None and solution.warm_started,
            solution.iterations if solution else 0,
            solution and solution.kkt_residual,
            forecast.calibrated,
            forecast.raw,
            forecast.factor_share,
            decision.turnover,
            decision.eligible,
            holdings,
            effective_holdings,
            solution and solution.gap,
            None if theta is None or len(theta) > MAX_STORED_FACTORS else theta,
            decision.detail,
        )
        self._add("rebalances", row, 1)

    def take(self) -> dict[str, pa.Table]:
        tables = {name: self._table(name) for name in HISTORIES}
        self._entries = {name: [] for name in HISTORIES}
        self.waiting = 0
        return tables

    def _add(self, name: str, entry: tuple[Any, ...], rows: int) -> None:
        self._entries[name].append(entry)
        self.rows[name] += rows
        self.waiting += rows

    def _table(self, name: str) -> pa.Table:
        schema, entries = HISTORIES[name], self._entries[name]
        if not entries:
            return schema.empty_table()
        columns: list[Any] = list(zip(*entries, strict=True))
        if name in ("weights", "trades"):
            sizes = [len(values) for values in columns[-1]]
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
        return pa.array(values, field.type)
