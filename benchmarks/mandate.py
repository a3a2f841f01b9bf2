"""A daily backtest under a real mandate: a cap, sector limits, a turnover limit and costs."""

import tempfile
from pathlib import Path

import cvxportfolio as cvx
import numpy as np
import pandas as pd

from thetafolio.backtest import run

from ._harness import BenchmarkError, best_time, duration, print_table, ratio, require_within
from ._panels import WINDOW, stock_panel, write_groups, write_strategy
from ._peer_backtests import cvxportfolio_pca

CAP, SECTOR_MIN, SECTOR_MAX, TURNOVER, BPS = 0.03, 0.02, 0.2, 0.1, 5
PEER_DECISIONS, QUICK_DECISIONS, ROUNDS = 100, 250, 5

# The peer pays its costs from cash and invests the balance a day later, which uses a little of its
# turnover, and its interior-point solver leaves weights loose.
WEIGHT_TOLERANCE = 1e-3


def write_mandate(path, prices, sectors, cost_weight=0, lag=1):
    groups = write_groups(path.with_suffix(".csv"), sectors[prices.columns])
    return write_strategy(
        path,
        prices,
        **{
            "data": {"path": path.with_suffix(".parquet").name, "groups": groups.name},
            "optimizer": {"cost_weight": cost_weight},
            "constraints": {"max_weight": CAP, "max_turnover": TURNOVER},
            'constraints.groups."*"': {"min": SECTOR_MIN, "max": SECTOR_MAX},
            "rebalance": {"every": "day", "lag": lag},
            "costs": {"bps": BPS},
        },
    )


def timed_run(strategy):
    out = Path(tempfile.mkdtemp(dir=strategy.parent), "result")
    return best_time(lambda: run(strategy, out=out, report=False), repeats=1)


def time_ours(strategies, rounds):
    """The best time and the decisions of each. They take turns, so that noise hits all alike."""
    seconds, decisions = dict.fromkeys(strategies, np.inf), {}
    for _ in range(rounds):
        for name, strategy in strategies.items():
            elapsed, result = timed_run(strategy)
            seconds[name], decisions[name] = min(seconds[name], elapsed), result.rebalances
    for name, table in decisions.items():
        if (failed := table["status"] != "ok").any():
            raise BenchmarkError(f"{name}: {failed.sum()} rebalances did not end as ok.")
    return seconds, decisions


def time_peer(prices, sectors, decisions, folder):
    """cvxportfolio on the last dates, and the largest gap to our weights from the same start."""
    complete = prices.iloc[-(WINDOW + 1 + decisions) :].dropna(axis=1)
    returns = complete.pct_change().iloc[1:]
    members = pd.get_dummies(sectors[returns.columns], dtype=float)
    # Its turnover is half of ours, and its first trade needs an exemption.
    limit = pd.Series(TURNOVER / 2, returns.index)
    limit.iloc[WINDOW] = 1.0
    constraints = [
        cvx.MaxWeights(CAP),
        cvx.FactorMinLimit(members, SECTOR_MIN),
        cvx.FactorMaxLimit(members, SECTOR_MAX),
        cvx.TurnoverLimit(limit),
    ]
    costs = [cvx.TransactionCost(a=BPS / 1e4, b=None)]
    peer = cvxportfolio_pca(returns, constraints=constraints, costs=costs)
    _, result = timed_run(write_mandate(folder / "short.toml", complete, sectors, lag=0))
    ours = result.weights.loc[peer.weights.index].reindex(columns=returns.columns, fill_value=0.0)
    gap = np.abs(ours.to_numpy() - peer.weights.to_numpy()).max()
    return peer, require_within(gap, WEIGHT_TOLERANCE, "The gap in weights to cvxportfolio")


def main(quick):
    name, prices, sectors = stock_panel()
    if quick:
        prices = prices.iloc[-(WINDOW + QUICK_DECISIONS) :]
    print(
        f"Minimum variance on {name}, {prices.index[WINDOW]:%Y-%m-%d} to "
        f"{prices.index[-1]:%Y-%m-%d}: at most {CAP:.0%} in a stock, {SECTOR_MIN:.0%} to "
        f"{SECTOR_MAX:.0%} in each of {sectors.nunique()} sectors, turnover of at most "
        f"{TURNOVER:.0%} a day, and {BPS} bps of costs. Our time includes reading and writing; "
        "cvxportfolio runs in memory, on the last of these dates.\n"
    )
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        strategies = {
            "Unconstrained": write_strategy(folder / "free.toml", prices),
            "Mandate": write_mandate(folder / "mandate.toml", prices, sectors),
            "Mandate, costs in the objective": write_mandate(
                folder / "costs.toml", prices, sectors, cost_weight=1
            ),
        }
        seconds, decisions = time_ours(strategies, 2 if quick else ROUNDS)
        peer, gap = time_peer(prices, sectors, PEER_DECISIONS // (5 if quick else 1), folder)
    each = {name: seconds[name] / len(table) for name, table in decisions.items()}
    rows = [
        {
            "Run": name,
            "Rebalances": f"{len(table):,}",
            "Per rebalance": duration(each[name]),
            "Against unconstrained": ratio(each[name], each["Unconstrained"]),
            "Newton steps": f"{table['iterations'].mean():.1f}",
            "Worst KKT residual": f"{table['kkt_residual'].max():.0e}",
        }
        for name, table in decisions.items()
    ]
    print_table(rows)
    print(
        f"cvxportfolio with PIQP takes {duration(peer.seconds_per_rebalance)} for each of "
        f"{len(peer.weights)} rebalances under the mandate, "
        f"{ratio(peer.seconds_per_rebalance, each['Mandate'])} ours. "
        f"Its weights are within {gap:.0e} of ours.\n"
    )
