"""The return panel: dates by assets, checked once and then read-only."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._cells.numbers import Values
from .._cells.options import Kind
from .._errors import Message

# Half a megabyte of numbers.
_BLOCK_CELLS = 65_536


class Opening(NamedTuple):
    """What a table of prices says and its returns do not.

    `day` is that of its first row. `first_days` and `first_prices` give each asset's first price.
    """

    day: np.datetime64
    first_days: NDArray[np.datetime64]
    first_prices: NDArray[np.float64]


@dataclass(frozen=True)
class Reading:
    """How a panel was read, and what the reader had to leave out or assume."""

    kind: Kind = "returns"
    facts: dict[str, str] = field(default_factory=dict)
    notes: tuple[Message, ...] = ()
    from_french: bool = False
    opening: Opening | None = field(default=None, compare=False)
    # The day of each asset's delisting return, where the panel's returns include one.
    delistings: dict[str, np.datetime64] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ReturnPanel:
    """Simple returns by date and asset, as `read_panel` gives them.

    Parameters
    ----------
    dates : pandas.DatetimeIndex
        The day on which each bar ends, oldest first.
    assets : pandas.Index
        The name of each asset.
    returns : ndarray of shape (bars, assets)
        The return over each bar, as a decimal: 0.01 is 1%. NaN means that the asset has no price
        on that bar, and its next return then holds the whole move. `read_panel` makes it read-only.
    reading : optional
        How the table was read. `reading.kind` says whether it held "prices" or "returns", and
        `reading.facts` describes its format. `reading.notes` has a sentence for each thing that
        was left out or assumed.

    Examples
    --------
    >>> import pandas as pd
    >>> from thetafolio.data import read_panel
    >>> dates = pd.bdate_range("2024-01-01", periods=4)
    >>> prices = pd.DataFrame({"AAA": [100, 110, 99, 99], "BBB": [50, 50, None, 60]}, dates)
    >>> panel = read_panel(prices)
    >>> list(panel.assets)
    ['AAA', 'BBB']
    >>> panel.returns.round(2).tolist()
    [[0.1, 0.0], [-0.1, nan], [0.0, 0.2]]
    """

    dates: pd.DatetimeIndex
    assets: pd.Index
    returns: NDArray[np.float64]
    reading: Reading = field(default_factory=Reading, repr=False)

    def to_frame(self) -> pd.DataFrame:
        """Label the returns.

        Returns
        -------
        pandas.DataFrame
            The returns as decimals, with a row for each date and a column for each asset.
        """
        return pd.DataFrame(self.returns, index=self.dates, columns=self.assets)


def row_blocks(values: Values) -> Iterator[slice]:
    """Blocks small enough for the processor's cache."""
    size = max(1, _BLOCK_CELLS // max(values.shape[1], 1))
    return (slice(start, start + size) for start in range(0, len(values), size))
