"""The state of a run as plain JSON. Vectors are keyed by asset, so that columns may be added."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ...optimizers.internal import Array, Start
from ...strategies.internal import Rebalancer
from .account import Account, PendingTrade
from .ledger import Ledger

_LEDGER_VECTORS = ("holdings", "profit", "paid", "unpriced_bars")


def account_state(account: Account, assets: pd.Index) -> dict[str, Any]:
    return {
        **{name: _plain(getattr(account, name)) for name in Account.STATE},
        "ledger": _ledger_state(account.ledger, assets),
        "equal_weight": _ledger_state(account.equal_weight, assets),
        "pending": [
            {
                "bar": trade.bar,
                "targets": None if trade.targets is None else by_asset(trade.targets, assets),
                "kept": None if trade.kept is None else assets[trade.kept].tolist(),
                "universe": assets[trade.universe].tolist(),
                "raw_forecast": _plain(trade.raw_forecast),
            }
            for trade in account.pending
        ],
    }


def restore_account(account: Account, state: dict[str, Any], assets: pd.Index) -> None:
    for name in state.keys() & Account.STATE:
        setattr(account, name, _number(state[name]))
    _restore_ledger(account.ledger, state["ledger"], assets)
    _restore_ledger(account.equal_weight, state["equal_weight"], assets)
    account.pending.extend(
        PendingTrade(
            trade["bar"],
            None if trade["targets"] is None else as_vector(trade["targets"], assets),
            None if trade["kept"] is None else assets.isin(trade["kept"]),
            assets.get_indexer(trade["universe"]),
            _number(trade["raw_forecast"]),
        )
        for trade in state["pending"]
    )


def rebalancer_state(rebalancer: Rebalancer, assets: pd.Index) -> dict[str, Any]:
    last, calibration = rebalancer.last, rebalancer.calibration
    return {
        "weights": last and by_asset(last.weights, assets),
        "multipliers": last and last.multipliers.tolist(),
        "calibration": [calibration.squares, calibration.weight],
    }


def restore_rebalancer(rebalancer: Rebalancer, state: dict[str, Any], assets: pd.Index) -> None:
    if state["weights"] is not None:
        rebalancer.last = Start(as_vector(state["weights"], assets), np.array(state["multipliers"]))
    rebalancer.calibration.squares, rebalancer.calibration.weight = state["calibration"]


def by_asset(vector: Any, assets: pd.Index, default: float = 0) -> dict[str, float]:
    named = np.flatnonzero(vector != default)
    return dict(zip(assets[named].tolist(), vector[named].tolist(), strict=True))


def as_vector(values: dict[str, float], assets: pd.Index, default: float = 0) -> Array:
    return np.array([values.get(asset, default) for asset in assets.tolist()], dtype=float)


def _ledger_state(ledger: Ledger, assets: pd.Index) -> dict[str, Any]:
    vectors = {name: by_asset(getattr(ledger, name), assets) for name in _LEDGER_VECTORS}
    return {"cash": ledger.cash, "value": ledger.value, **vectors}


def _restore_ledger(ledger: Ledger, state: dict[str, Any], assets: pd.Index) -> None:
    ledger.cash, ledger.value = state["cash"], state["value"]
    for name in _LEDGER_VECTORS:
        setattr(ledger, name, as_vector(state.get(name, {}), assets))


def _plain(value: float) -> float | None:
    return None if math.isnan(value) else value


def _number(value: float | None) -> float:
    return math.nan if value is None else value
