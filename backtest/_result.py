"""A finished run as users get it: its stored tables, and its charts."""

from os import PathLike
from typing import Any

from ._store.stored import StoredRun, open_run


class Result(StoredRun):
    """A finished run. `run` and `load` make it.

    Returns and weights are decimals, and amounts are in money.

    Parameters
    ----------
    files : mapping
        The content of each file of the run, by name.
    path : pathlib.Path, optional
        Its folder, or None if it was kept in memory.

    Attributes
    ----------
    returns, nav : pandas.Series
        The return after costs, and the portfolio's value, by date.
    weights : pandas.DataFrame
        The targets: a row for each decision that traded, and a column for each asset ever held.
    positions : pandas.DataFrame
        The drifted weights at every close, after its trades: dates by assets.
    trades, rebalances, events : pandas.DataFrame
        The Parquet files of those names.
    metrics, info : dict
        metrics.json and run.json.

    Examples
    --------
    >>> from thetafolio.backtest import run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> result = run(Strategy(capital=1000), simulate_market(10, 300).prices)
    >>> print(result.nav.iloc[0])
    1000.0
    >>> list(result.trades.columns)
    ['date', 'asset', 'value', 'cost']
    """

    def plot(self) -> Any:
        """Draw the growth of 1 above the drawdowns, each beside the benchmark's.

        Returns
        -------
        plotly.graph_objects.Figure
            A notebook shows it if it ends a cell. In a script, call its `show()`.

        Examples
        --------
        >>> from thetafolio.backtest import run
        >>> from thetafolio.data import simulate_market
        >>> from thetafolio.strategies import Strategy
        >>> run(Strategy(), simulate_market(10, 300).prices).plot().layout.title.text
        'Growth of 1, with no costs'
        """
        from ._report.notebook import run_plot

        return run_plot(self)

    def figure(self, name: str = "growth") -> Any:
        """Draw one chart of the report.

        Parameters
        ----------
        name : str
            The chart, such as "growth" or "drawdowns".

        Returns
        -------
        plotly.graph_objects.Figure

        Raises
        ------
        BacktestError
            If the run has no such chart. The message lists those that it has.
        """
        from ._report.notebook import run_figure

        return run_figure(self, name)

    def _repr_html_(self) -> str:
        from ._report.notebook import run_summary

        return run_summary(self)

    def __repr__(self) -> str:
        dates = self.returns.index
        return f"Result({self.info['name']!r}, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d})"


def load(path: str | PathLike[str]) -> Result:
    """Open a result folder. Later changes to the folder do not affect what is returned.

    Parameters
    ----------
    path : str or path
        A folder that `run` wrote, in this release or an earlier one.

    Returns
    -------
    Result

    Raises
    ------
    BacktestError
        If the folder holds no finished run, is damaged, or comes from a later format.

    Examples
    --------
    >>> import tempfile
    >>> from thetafolio.backtest import load, run
    >>> from thetafolio.data import simulate_market
    >>> from thetafolio.strategies import Strategy
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run(Strategy(name="Mine"), simulate_market(10, 300).prices, out=folder)
    ...     load(folder).info["name"]
    'Mine'
    """
    stored = open_run(path)
    return Result(stored.files, stored.path)
