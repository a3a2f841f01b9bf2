"""A finished sweep as users get it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._report.layout.summary import Summary
from .verdict import leaders, tally, verdict


@dataclass(frozen=True, eq=False, kw_only=True)
class Sweep:
    """A finished sweep. `sweep` makes it.

    Attributes
    ----------
    path : pathlib.Path
        Its folder. `load(path / row["run"])` opens the run of a row of the summary.
    keys : tuple of str
        The dotted keys that were swept.
    summary : pandas.DataFrame
        A row for each combination: its values of the keys, its metrics, `run`, `status`, `error`.
        Then its `rank` and its main figures over the dates that all the runs have in common.
    statistics : dict
        The best variant, and the measures of how much of its lead may be luck.
    cautions : tuple of str
        What to know before trusting the best variant, the gravest first.

    Examples
    --------
    >>> import tempfile
    >>> from thetafolio.backtest import sweep
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> prices = simulate_market(10, 400).prices
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sweep(Strategy(), prices, out=folder, grid={"costs.bps": [0, 10]}).keys
    ('costs.bps',)
    """

    path: Path
    keys: tuple[str, ...]
    summary: pd.DataFrame
    statistics: dict[str, Any]
    cautions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return self._shown().as_text()

    def _repr_html_(self) -> str:
        return self._shown().as_html()

    def _shown(self) -> Summary:
        findings = verdict(self.statistics) if self.statistics else []
        table = leaders(self.summary, self.keys, self.statistics)
        return Summary(tally(self.summary), findings, [table], self.cautions)
