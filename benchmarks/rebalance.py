"""A daily backtest, from price file to Parquet."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.covariance import ledoit_wolf

from thetafolio.backtest import run

from ._harness import best_time, duration, print_table, ratio, require_within
from ._panels import FACTORS, PCA, WINDOW, stock_panel, write_strategy
from ._peer_backtests import arpack_factor_model, cvxportfolio_pca, skfolio_ledoit_wolf, skfolio_pca
from ._process import compile_seconds

FIRST_DECISION = "2014-01-01"
QUICK_DECISIONS = 250

# The peers' interior-point solvers leave weights loose and variances close.
WEIGHT_TOLERANCE = 1e-3
VARIANCE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Contest:
    title: str
    estimator: dict
    covariance: Callable
    peers: dict
    peer_decisions: int
    beside: tuple = ()  # our other estimators, set against the first peer's time on this one


def pca_covariance(window):
    loadings, specific_variance = arpack_factor_model(window)
    return loadings @ loadings.T + np.diag(specific_variance)


CONTESTS = (
    Contest(
        title=f"PCA, {FACTORS} factors",
        estimator=PCA,
        covariance=pca_covariance,
        peers={"cvxportfolio, PIQP": cvxportfolio_pca, "skfolio, factor prior": skfolio_pca},
        peer_decisions=120,
        beside=("adaptive",),
    ),
    Contest(
        title="Ledoit-Wolf",
        estimator={"kind": "shrinkage"},
        covariance=lambda window: ledoit_wolf(window)[0],
        peers={"skfolio, LedoitWolf": skfolio_ledoit_wolf},
        peer_decisions=15,
    ),
)


def time_run(strategy):
    """Return the best time for a whole run, and its weights."""

    def work():
        out = Path(tempfile.mkdtemp(dir=strategy.parent), "result")
        return run(strategy, out=out, report=False)

    seconds, result = best_time(work, budget=15)
    residual = result.rebalances["kkt_residual"].max()
    require_within(residual, 1e-9, f"The largest KKT residual of {strategy.name}")
    return seconds, result.weights


def check_agreement(name, theirs, ours, returns, covariance):
    """Compare weights, and their variances under scikit-learn's covariance, on every date."""
    ours = ours.loc[theirs.index].reindex(columns=theirs.columns, fill_value=0.0)
    excess = []
    for date in theirs.index:
        risk = covariance(returns.loc[:date].to_numpy()[-WINDOW:])
        their_variance, our_variance = (
            weights @ risk @ weights
            for weights in (theirs.loc[date].to_numpy(), ours.loc[date].to_numpy())
        )
        excess.append(their_variance / our_variance - 1)
    weight_gap = np.abs(theirs.to_numpy() - ours.to_numpy()).max()
    variance_gap = excess[np.argmax(np.abs(excess))]
    require_within(weight_gap, WEIGHT_TOLERANCE, f"The gap in weights to {name}")
    require_within(variance_gap, VARIANCE_TOLERANCE, f"The relative gap in variance to {name}")
    return {"Weight gap": f"{weight_gap:.0e}", "Variance over ours": f"{variance_gap:+.0e}"}


def measure(contest, prices, peer_decisions, folder):
    # The peers take no missing values. They get the last dates, where our rolling estimate has
    # been updated most often, and the assets that are priced throughout them.
    stretch = prices.iloc[-(WINDOW + 1 + peer_decisions) :].dropna(axis=1, how="all")
    complete = stretch.dropna(axis=1)
    returns = complete.pct_change().iloc[1:]

    short = write_strategy(folder / "short.toml", complete, estimator=contest.estimator)
    whole = write_strategy(folder / "whole.toml", prices, estimator=contest.estimator)
    compiling = compile_seconds(short)
    _, short_weights = time_run(short)
    seconds, weights = time_run(whole)
    # The timed run itself is checked, unless it could hold assets that the peers could not.
    ours = weights if complete.shape == stretch.shape else short_weights

    per_rebalance = seconds / len(weights)
    rows = [
        {
            "Engine": "thetafolio",
            "Rebalances": f"{len(weights):,}",
            "Assets": round(prices.loc[weights.index].count(axis=1).mean()),
            "Per rebalance": duration(per_rebalance),
        }
    ]
    peers = {name: backtest(returns) for name, backtest in contest.peers.items()}
    for name, peer in peers.items():
        rows.append(
            {
                "Engine": name,
                "Rebalances": len(peer.weights),
                "Assets": returns.shape[1],
                "Per rebalance": duration(peer.seconds_per_rebalance),
                "Against ours": ratio(peer.seconds_per_rebalance, per_rebalance),
                **check_agreement(name, peer.weights, ours, returns, contest.covariance),
            }
        )
    print(f"### {contest.title}\n")
    print_table(rows)
    print(f"Our whole run takes {duration(seconds)}. Compiling, once, adds {compiling:.1f} s.\n")
    name, peer = next(iter(peers.items()))
    for kind in contest.beside:
        other = write_strategy(folder / f"{kind}.toml", prices, estimator={"kind": kind})
        seconds, weights = time_run(other)
        times = ratio(peer.seconds_per_rebalance, seconds / len(weights))
        print(f"On `{kind}` we take {duration(seconds / len(weights))}: {times} against {name}.\n")


def main(quick):
    name, prices, _ = stock_panel()
    first = len(prices) - QUICK_DECISIONS if quick else prices.index.searchsorted(FIRST_DECISION)
    prices = prices.iloc[first - WINDOW :]
    print(
        f"Long-only minimum variance on {name}, {prices.index[WINDOW]:%Y-%m-%d} to "
        f"{prices.index[-1]:%Y-%m-%d}, with a window of {WINDOW} days. Our time includes reading "
        "and writing; the peers run in memory, on the last of these dates.\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        for contest in CONTESTS:
            peer_decisions = contest.peer_decisions // (5 if quick else 1)
            measure(contest, prices, peer_decisions, Path(folder))
