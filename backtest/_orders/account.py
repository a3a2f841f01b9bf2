"""A live account: holdings and prices from the user's files, on the panel's assets."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import DataError, ReturnPanel
from ...data.internal import ReadOptions, match_assets, message_of, read_by_asset
from ...optimizers.internal import Array, listed
from ...strategies.internal import DataSection, Settings, read_closes

_SURPRISING_MOVE = 0.25


class LiveAccount(NamedTuple):
    """`panel` has gained an empty column for each holding that it lacked.

    A price that is not `current` is an old one: it values a holding, but nothing trades at it.
    """

    panel: ReturnPanel
    shares: Array
    prices: Array
    current: NDArray[np.bool_]
    warnings: list[str]


def read_account(
    panel: ReturnPanel, settings: Settings, frame: pd.DataFrame | None, holdings: Any, quotes: Any
) -> LiveAccount:
    data, options = settings.data, ReadOptions(decimal=settings.orders.decimal)
    held = _by_asset(holdings, "shares", "holdings", options)
    held = held[held != 0]
    strangers = held.index[match_assets(held.index, panel.assets) < 0]
    if len(strangers):
        padding = np.full((len(panel.dates), len(strangers)), np.nan)
        returns = np.ascontiguousarray(np.hstack([panel.returns, padding]))
        returns.flags.writeable = False
        panel = replace(panel, assets=panel.assets.append(strangers), returns=returns)
    assets, warnings = panel.assets, []
    shares = np.nan_to_num(_on_assets(held, assets, "holdings"))
    prices, current = _last_closes(panel, data, frame)

    if quotes is not None:
        offered = _by_asset(quotes, "price", "quotes", options)
        if len(unused := offered.index[match_assets(offered.index, assets) < 0]):
            warnings.append(f"the quote for {listed(unused)} is not used: no such asset is known")
        quoted = _on_assets(offered, assets, "quotes")
        if (quoted <= 0).any():
            raise DataError(f"quotes: the price of {listed(assets[quoted <= 0])} is not positive")
        if (moved := np.abs(quoted / prices - 1) > _SURPRISING_MOVE).any():
            warnings.append(
                f"the quote for {listed(assets[moved])} is over {_SURPRISING_MOVE:.0%} from the "
                "last close; check for a split, or for another currency unit"
            )
        given = ~np.isnan(quoted)
        prices, current = np.where(given, quoted, prices), current | given

    if (unknown := (shares != 0) & np.isnan(prices)).any():
        raise DataError(
            f"there is no price for {listed(assets[unknown], 100)}, so the account cannot be "
            "valued; give one with --quotes, or take the holding out of the holdings"
        )
    if (halted := (shares != 0) & ~current).any():
        warnings.append(
            f"there is no price for {listed(assets[halted], 100)} on {panel.dates[-1]:%Y-%m-%d}: "
            "kept at the last known price, and not traded. A quote would let it be sold"
        )
    return LiveAccount(panel, shares, prices, current, warnings)


def _by_asset(source: Any, column: str, name: str, options: ReadOptions) -> pd.Series:
    if isinstance(source, Mapping | pd.Series):
        source = pd.Series(source, dtype=object).rename_axis("asset").reset_index(name=column)
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise DataError(f"{name} must be a path, a DataFrame, a Series or a mapping")
    table = source if isinstance(source, pd.DataFrame) else Path(source)
    try:
        values = read_by_asset(table, column, options)[column]
    except DataError as error:
        raise DataError(message_of(error).under("orders", ["decimal"])) from None
    unusable = np.isinf(values) | (values.isna() & (column == "shares"))
    if unusable.any():
        raise DataError(f"{name}: {listed(values.index[unusable])} has no usable {column} value")
    return values


def _on_assets(values: pd.Series, assets: pd.Index, name: str) -> Array:
    positions = np.asarray(match_assets(values.index, assets))
    found = positions >= 0
    if (twice := pd.Index(positions).duplicated(keep=False) & found).any():
        raise DataError(f"{name}: {listed(values.index[twice])} name the same asset; keep one row")
    aligned = np.full(len(assets), np.nan)
    aligned[positions[found]] = values.to_numpy(dtype=float)[found]
    return aligned


def _last_closes(
    panel: ReturnPanel, data: DataSection, frame: pd.DataFrame | None
) -> tuple[Array, NDArray[np.bool_]]:
    if data.kind != "prices":
        return np.full(len(panel.assets), np.nan), np.zeros(len(panel.assets), bool)
    closes = read_closes(data, frame, panel.assets).loc[: panel.dates[-1]]
    today = closes.reindex(panel.dates[-1:]).iloc[0]
    return closes.ffill().iloc[-1].to_numpy(), today.notna().to_numpy()
