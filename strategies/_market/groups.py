"""The groups of the assets, which may change with time."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...optimizers.internal import Positions


class Changes(NamedTuple):
    """The rows of a dated file in order of time. Each says that an asset is in a group."""

    dates: pd.DatetimeIndex
    bars: Positions
    assets: Positions
    groups: Positions


class Groups:
    """Tables of groups by assets, with 1 for a member. `ever` has all that a file names.

    In a dated file, the groups of an asset on one date hold until that asset's next date.
    """

    def __init__(self, ever: pd.DataFrame, changes: Changes | None = None) -> None:
        self.ever, self._changes = ever, changes
        self._latest: tuple[int, pd.DataFrame] = (-1, ever)

    @property
    def is_dated(self) -> bool:
        return self._changes is not None

    @property
    def first_bar(self) -> int:
        return 0 if self._changes is None else int(self._changes.bars[0])

    def at(self, bar: int) -> pd.DataFrame:
        """A dated group is left out while it has no member."""
        if (changes := self._changes) is None:
            return self.ever
        known, latest = int(changes.bars.searchsorted(bar, "right")), self._latest
        if known != latest[0]:
            assets, days = changes.assets[:known], changes.dates.asi8[:known]
            last_day = np.zeros(self.ever.shape[1], np.int64)
            last_day[assets] = days  # they are in order, so the last is kept
            in_force = days == last_day[assets]
            member = np.zeros(self.ever.shape)
            member[changes.groups[:known][in_force], assets[in_force]] = 1.0
            table = pd.DataFrame(member, self.ever.index, self.ever.columns)
            self._latest = latest = known, table[member.any(axis=1)]
        return latest[1]

    def as_numbers(self) -> pd.DataFrame:
        """A table of numbers that changes if any membership does."""
        if (changes := self._changes) is None:
            return self.ever
        codes = np.array([zlib.crc32(name.encode()) / 2**32 for name in self.ever.index])
        rows, dates = changes.dates.factorize()
        table = np.zeros((len(dates), self.ever.shape[1]))
        np.add.at(table, (rows, changes.assets), codes[changes.groups])
        return pd.DataFrame(np.where(table == 0, np.nan, table), dates, self.ever.columns)
