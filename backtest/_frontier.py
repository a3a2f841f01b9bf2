"""`thetafolio frontier`: the efficient frontier on the last bar of a strategy's data."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..optimizers import InfeasibleError, UnboundedError, efficient_frontier
from ..strategies import Strategy
from ..strategies.internal import frontier_inputs, load_market, settings_of
from ._analysis.frontier import Traced
from ._store.folder import Folder
from ._store.provenance import Provenance
from ._store.tables import as_json, frame_to_parquet

_FILES = (
    "corners.parquet",
    "weights.parquet",
    "portfolios.parquet",
    "frontier.html",
    "frontier.json",
)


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


def _trace(strategy: Strategy) -> tuple[Traced, dict[str, Any]]:
    settings = settings_of(strategy)
    market = load_market(settings)
    inputs, periods = frontier_inputs(settings, market), market.periods_per_year
    frontier = efficient_frontier(inputs.risk, inputs.mean, constraints=inputs.limits)
    cash = float(market.cash.expected[-1])

    marked, cautions = {"min_variance": frontier.min_variance}, list(market.warnings)
    if settings.data.simulated:
        cautions.insert(0, "the prices are simulated")
    if left_out := inputs.left_out:
        cautions.insert(0, f"the frontier leaves out {', '.join(sorted(left_out))}")
    try:
        marked["tangency"] = frontier.tangency(cash)
    except InfeasibleError:
        cautions.insert(0, "there is no tangency portfolio, as none is expected to beat cash")
    except UnboundedError as error:
        cautions.insert(0, f"there is no tangency portfolio: {error}")
    volatility = np.sqrt(inputs.risk.diagonal()) * math.sqrt(periods)
    assets = pd.DataFrame(
        {"expected_return": inputs.mean * periods, "volatility": volatility},
        market.panel.assets[inputs.columns],
    )
    traced = Traced(
        day=market.day(-1),
        frontier=frontier,
        marked=marked,
        assets=assets,
        periods_per_year=periods,
        cash_rate=cash * periods,
        cautions=cautions,
    )
    return traced, Provenance(strategy, market).describe()
