"""The names in side files, matched to the assets of the panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data import DataError, ReturnPanel
from ...data.internal import counted, match_assets, with_amounts
from ...optimizers.internal import Positions, listed


class Names:
    """`warnings` gathers whatever was left unmatched or left out."""

    def __init__(self, panel: ReturnPanel) -> None:
        self.assets, self._dates = panel.assets, panel.dates
        self.warnings: list[str] = []

    def noted(self, table: Any) -> Any:
        self.warnings += table.attrs.pop("notes", [])
        return table

    def aligned(
        self, table: pd.DataFrame, key: str, *, are_weights: bool = False, with_values: bool = True
    ) -> pd.DataFrame:
        """With a column for each asset of the panel, in one block of memory."""
        positions = self.positions(table.columns, key)
        found = positions >= 0
        if (twice := pd.Index(positions).duplicated(keep=False) & found).any():
            raise DataError(f"{key}: {listed(table.columns[twice])} name the same asset; keep one")
        if not (found.all() or with_values):
            strangers = table.columns[~found]
            self.warnings.append(_left_out(key, len(strangers), listed(strangers)))
        elif not found.all():
            self._report_unmatched(
                self._in_force(table).loc[:, ~found], key, are_weights or key.endswith("weights")
            )
        values = np.full((len(table), len(self.assets)), np.nan)
        values[:, positions[found]] = table.to_numpy(float)[:, found]
        if np.isinf(values).any():
            culprits = listed(self.assets[np.isinf(values).any(axis=0)])
            raise DataError(f"{key} is infinite for {culprits}; correct that")
        return pd.DataFrame(values, table.index, self.assets, copy=False)

    def grouped(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, Positions, Positions]:
        """Groups by assets, and the asset and the group of each row."""
        positions = self.positions(rows["asset"], "data.groups")
        codes, names = rows["group"].factorize()
        member = np.zeros((len(names), len(self.assets)))
        member[codes[positions >= 0], positions[positions >= 0]] = 1.0
        if (alone := ~member.any(axis=0)).any():
            self.warnings.append(
                f"data.groups has no group for {listed(self.assets[alone])}; "
                "no group limit covers them"
            )
        if len(strangers := rows["asset"][positions < 0].unique()):
            self.warnings.append(_left_out("data.groups", len(strangers), listed(strangers)))
        return pd.DataFrame(member, names, self.assets, copy=False), positions, codes

    def chosen(self, assets: Sequence[str] | None, exclude: Sequence[str]) -> NDArray[np.bool_]:
        """The assets that data.assets and data.exclude leave, where the panel was read whole."""
        columns, chosen = np.arange(len(self.assets)), np.ones(len(self.assets), bool)
        if assets:
            positions = np.asarray(match_assets(assets, self.assets))
            if (positions < 0).any():
                raise DataError(
                    f"data.assets names {listed(np.array(assets)[positions < 0])}, which the "
                    "account's data lacks; add the prices there, or remove the name"
                )
            chosen = np.isin(columns, positions)
        return chosen & ~np.isin(columns, match_assets(exclude, self.assets))

    def positions(self, names: Any, key: str) -> NDArray[np.int64]:
        positions = np.asarray(match_assets(names, self.assets))
        if not (positions >= 0).any():
            raise DataError(
                f"{key} names none of the data's assets: it has {listed(names, 3) or 'none'}, "
                f"and the data has {listed(self.assets, 3)}"
            )
        return positions

    def _in_force(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that can matter to the run."""
        if not isinstance(table.index, pd.DatetimeIndex):
            return table
        first, stop = table.index.searchsorted(self._dates[[0, -1]], "right")
        return table.iloc[max(first - 1, 0) : max(stop, 1)]

    def _report_unmatched(self, table: pd.DataFrame, key: str, are_weights: bool) -> None:
        """Each name with its value, from the row in which they matter most."""
        sizes = table.abs().sum(axis=1).to_numpy()
        row = table.iloc[sizes.argmax()] if len(table) else pd.Series(np.nan, table.columns)
        names = with_amounts(row.items(), ".2%" if are_weights else ",.6g")
        warning = _left_out(key, len(row), names)
        if are_weights:
            day = f" on {row.name:%Y-%m-%d}" if isinstance(row.name, pd.Timestamp) else ""
            warning += f". That is {row.sum():.2%} of weight{day}"
        self.warnings.append(warning)


def _left_out(key: str, count: int, names: str) -> str:
    return f"{key}: left out {counted(count, 'name')} that the data lacks: {names}"
