"""`thetafolio frontier`: the efficient frontier on the last bar of a strategy's data."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..optimizers import Frontier, InfeasibleError, Solution, UnboundedError, efficient_frontier
from ..strategies import Strategy
from ..strategies.internal import BOUNDS, LimitsByDate, estimates, load_market
from ._analysis.wording import counted, shown
from ._cli.console import print_table, say, warn
from ._engine.outputs import as_json
from ._errors import BacktestError
from ._store.folder import Folder
from ._store.provenance import Provenance
from ._store.tables import frame_to_parquet

_FILES = (
    "corners.parquet",
    "weights.parquet",
    "portfolios.parquet",
    "frontier.html",
    "frontier.json",
)
_HONOURED = BOUNDS | {"groups", "exposures", "max_gross"}


class Traced(NamedTuple):
    """The frontier is in units of one bar. `assets` has annual figures, as does `cash_rate`."""

    day: str
    frontier: Frontier
    marked: dict[str, Solution]
    assets: pd.DataFrame
    periods_per_year: float
    cash_rate: float
    cautions: list[str]

    def figures(self, portfolios: Iterable[Solution]) -> pd.DataFrame:
        """Expected return, volatility and Sharpe ratio a year, and the number of holdings."""
        rows = [(s.expected_return, s.variance, np.count_nonzero(s.weights)) for s in portfolios]
        returns, variances, holdings = map(np.array, zip(*rows, strict=True))
        table = pd.DataFrame({"expected_return": returns * self.periods_per_year})
        table["volatility"] = np.sqrt(variances * self.periods_per_year)
        table["sharpe"] = (table["expected_return"] - self.cash_rate) / table["volatility"]
        return table.assign(holdings=holdings)

    def weights(self, portfolios: Iterable[tuple[Any, Solution]], key: str) -> pd.DataFrame:
        parts = []
        for name, portfolio in portfolios:
            held = portfolio.weights.nonzero()[0]
            weights = {"asset": self.assets.index[held], "weight": portfolio.weights[held]}
            parts.append(pd.DataFrame({key: name, **weights}))
        return pd.concat(parts, ignore_index=True)


def write_frontier(strategy: Strategy, out: Path, *, overwrite: bool) -> Traced:
    from ._report.frontier_page import frontier_page

    folder = Folder(out, _FILES, resumable=False)
    with folder.claimed(resume=False, overwrite=overwrite):
        traced, description = _trace(strategy)
        corners = traced.figures(traced.frontier.corners).rename_axis("corner").reset_index()
        turn = traced.figures([traced.marked["min_variance"]])["expected_return"][0]
        corners["efficient"] = corners["expected_return"] >= turn
        tables = (
            corners,
            traced.weights(enumerate(traced.frontier.corners), "corner"),
            traced.weights(traced.marked.items(), "portfolio"),
        )
        page = frontier_page(description["name"], traced, corners)
        contents = (*map(frame_to_parquet, tables), page, as_json(description))
        folder.publish(dict(zip(_FILES, contents, strict=True)))
    return traced


def print_frontier(traced: Traced, out: Path) -> None:
    corners = counted(len(traced.frontier.corners), "corner")
    say(f"The frontier of {counted(len(traced.assets), 'asset')} on {traced.day}: {corners}\n")
    figures = traced.figures(traced.marked.values()).itertuples(index=False)
    print_table(
        ("Portfolio", "Expected return", "Volatility", "Sharpe ratio", "Holdings"),
        [
            (name, *map(shown, row, (".2%", ".2%", ".2f", ",.0f")))
            for name, row in zip(traced.marked, figures, strict=True)
        ],
    )
    for caution in traced.cautions:
        warn(caution)
    say(f"\nCorners: {out / 'corners.parquet'}\nPlot:    {out / 'frontier.html'}")


def _trace(strategy: Strategy) -> tuple[Traced, dict[str, Any]]:
    settings, market = strategy._settings, load_market(strategy._settings)
    last, periods = len(market.panel.dates) - 1, market.periods_per_year
    (estimate,) = estimates(market, settings.window, settings.estimator.build(), [last])
    if estimate.risk is None:
        raise BacktestError(f"there is no frontier on {market.day(last)}: {estimate.failure}")
    source = settings.expected_returns.source(market)
    limits = LimitsByDate(settings.constraints.only(_HONOURED), market, source).at(estimate)
    mean, cash = source(estimate), float(market.cash_rates[last])
    frontier = efficient_frontier(estimate.risk, mean, constraints=limits)

    marked, cautions = {"min_variance": frontier.min_variance}, list(market.warnings)
    if settings.data.simulated:
        cautions.insert(0, "the prices are simulated")
    if left_out := settings.constraints.given - _HONOURED:
        cautions.insert(0, f"the frontier leaves out constraints.{', '.join(sorted(left_out))}")
    try:
        marked["tangency"] = frontier.tangency(cash)
    except InfeasibleError:
        cautions.insert(0, "there is no tangency portfolio, as none is expected to beat cash")
    except UnboundedError as error:
        cautions.insert(0, f"there is no tangency portfolio: {error}")
    volatility = np.sqrt(estimate.risk.diagonal()) * math.sqrt(periods)
    assets = pd.DataFrame(
        {"expected_return": mean * periods, "volatility": volatility},
        market.panel.assets[estimate.columns],
    )
    traced = Traced(market.day(last), frontier, marked, assets, periods, cash * periods, cautions)
    return traced, Provenance(strategy, market).describe()
