"""Calibrated forecasts of `adaptive`, beside a yardstick that reads only the run's own returns."""

from pathlib import Path

import numpy as np

from thetafolio.backtest import run
from thetafolio.data import read_panel, simulate_market
from thetafolio.strategies import Strategy

from ._harness import print_table
from ._panels import data_folder

# The constants were chosen on the first three, and on skfolio's 20 US stocks.
PANELS = (
    "sp500_members_2013_2018",
    "sp500_2004_2024",
    "industries_1991_2024",
    "ftse100_2000_2015",
    "eurostoxx50_2000_2015",
    "etfs_1999_2023",
)
PORTFOLIOS = {
    "Minimum variance, capped": {"constraints": {"max_weight": 0.05}},
    "Minimum variance": {},
    "Equal weight": {"optimizer": "equal_weight"},
}
# The yardstick needs a record, so the first half year is not scored.
UNSCORED_BARS = 126


def panels(quick):
    folder = data_folder()
    if not folder:
        yield "the simulated market", read_panel(simulate_market(100, 2520).prices).to_frame()
        return
    for name in PANELS[:1] if quick else PANELS:
        kind = "returns" if name.startswith("industries") else "prices"
        yield name, read_panel(Path(folder, "panels", f"{name}.parquet"), kind).to_frame()


def backtest(returns, tables):
    if "constraints" in tables and returns.shape[1] < 40:
        tables = {"constraints": {"max_weight": 0.25}}
    rebalance = {"every": "month", "on_failure": "min_variance"}
    strategy = Strategy(
        data={"kind": "returns"}, estimator="adaptive", rebalance=rebalance, **tables
    )
    return run(strategy, returns, report=False)


def losses(result):
    """The mean of log f² + r²/f², for our forecast and for the yardstick. Lower is better."""
    squares, decisions = result.returns.iloc[1:] ** 2, result.rebalances.set_index("trade_date")
    yardstick = 0.7 * squares.ewm(halflife=11).mean() + 0.3 * squares.expanding().mean()
    forecasts = (
        decisions["predicted_volatility"] ** 2 / result.info["data"]["periods_per_year"],
        yardstick.reindex(decisions["decision_date"]).set_axis(decisions.index),
    )
    in_force = (one.reindex(result.returns.index).ffill().shift().iloc[1:] for one in forecasts)
    return [(np.log(one) + squares / one).iloc[UNSCORED_BARS:].mean() for one in in_force]


def main(quick):
    print("Monthly trades. The cap is 5%, or 25% with fewer than 40 assets.\n")
    rows = []
    for name, returns in panels(quick):
        for portfolio, tables in PORTFOLIOS.items():
            result = backtest(returns, tables)
            ours, yardstick = losses(result)
            rows.append(
                {
                    "Panel": name,
                    "Portfolio": portfolio,
                    "Realised / predicted": f"{result.metrics['volatility_ratio']:.3f}",
                    "Loss less the yardstick's": f"{ours - yardstick:+.3f}",
                }
            )
    print_table(rows)
