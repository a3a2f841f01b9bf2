"""Daily backtests of tail-risk objectives."""

import tempfile
from pathlib import Path

import numpy as np
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.moments import EmpiricalCovariance
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

from tests.support.scenarios import by_definition
from thetafolio.backtest import run

from ._harness import BenchmarkError, best_time, duration, print_table, ratio, require_within
from ._panels import WINDOW, stock_panel, write_strategy
from ._peer_backtests import unit_scale

CAP, LONG_WINDOW = 0.05, 2520
DECISIONS, PEER_DECISIONS = 500, 3
# skfolio's measure, and the solvers of which the quickest counts.
PEERS = {
    "cvar": (RiskMeasure.CVAR, ["HIGHS"]),
    "cdar": (RiskMeasure.CDAR, ["HIGHS", "CLARABEL", "PIQP"]),
    "semivariance": (RiskMeasure.SEMI_VARIANCE, ["CLARABEL", "PIQP"]),
    "mad": (RiskMeasure.MEAN_ABSOLUTE_DEVIATION, ["HIGHS", "PIQP"]),
    "worst": (RiskMeasure.WORST_REALIZATION, ["HIGHS", "PIQP"]),
}
# An interior-point solver stops a little short of the optimum.
RISK_TOLERANCE = 1e-4


def time_ours(folder, prices, measure, window, estimator):
    strategy = write_strategy(
        folder / "strategy.toml",
        prices,
        window={"length": window},
        estimator={"kind": estimator},
        optimizer={"kind": "min_risk", "measure": measure},
        constraints={"max_weight": CAP},
        rebalance={"every": "day", "lag": 0},
    )
    seconds, result = best_time(
        lambda: run(strategy, out=folder / "out", overwrite=True, report=False), repeats=2
    )
    decisions = result.rebalances.set_index("decision_date")
    if (decisions["status"] != "ok").any():
        raise BenchmarkError(f"{measure}: some rebalances did not end as ok.")
    return seconds / len(decisions), decisions


def time_peer(returns, measure, window, solver):
    """Seconds for each rebalance, and the risk of each portfolio in its window."""
    # The covariance is not used, and by default it would be repaired to be positive definite.
    prior = EmpiricalPrior(covariance_estimator=EmpiricalCovariance(nearest=False))
    model = MeanRisk(
        risk_measure=PEERS[measure][0], max_weights=CAP, solver=solver, prior_estimator=prior
    )
    # It refuses returns that look like percentages, so they are scaled to a volatility of 10%.
    scaled, schedule = returns * unit_scale(returns) / 10, WalkForward(1, window)
    seconds, path = best_time(lambda: cross_val_predict(model, scaled, cv=schedule), repeats=1)
    risks = [
        by_definition(returns.to_numpy()[day : day + window] @ portfolio.weights, measure)
        for day, portfolio in enumerate(path.portfolios)
    ]
    return seconds / len(risks), np.array(risks)


def compare(folder, prices, measure, window, decisions, peer_decisions):
    prices = prices.iloc[-(window + decisions) :].dropna(axis=1)
    alone, _ = time_ours(folder, prices, measure, window, "none")
    seconds, ours = time_ours(folder, prices, measure, window, "pca")
    row = {"Measure": measure, "Scenarios": f"{window:,}", "Stocks": prices.shape[1]}
    row |= {"thetafolio": duration(seconds), "With no risk model": duration(alone)}
    row |= {"Pivots": f"{ours['iterations'].mean():.0f}"}
    if not peer_decisions:
        return row
    last = prices.pct_change().iloc[-(window + peer_decisions) :]
    last = last.loc[:, (last.iloc[-window:] != 0).any()]
    runs = {name: time_peer(last, measure, window, name) for name in PEERS[measure][1]}
    solver = min(runs, key=lambda name: runs[name][0])
    peer_seconds, risks = runs[solver]
    gap = np.abs(risks / ours["predicted_risk"][last.index[window - 1 : -1]] - 1).max()
    require_within(gap, RISK_TOLERANCE, f"The gap between our {measure} and skfolio's")
    return row | {
        "skfolio": f"{duration(peer_seconds)} ({solver})",
        "Ratio": ratio(peer_seconds, seconds),
        "Ratio with no risk model": ratio(peer_seconds, alone),
        "Gap in risk": f"{gap:.0e}",
    }


def main(quick):
    name, prices, _ = stock_panel()
    decisions, peer_decisions = (60, 1) if quick else (DECISIONS, PEER_DECISIONS)
    cases = [(measure, WINDOW, decisions, peer_decisions) for measure in PEERS]
    if not quick:
        # On the long window, skfolio's solvers together need minutes for one of the other two.
        cases += [("cvar", LONG_WINDOW, 250, 1)]
        cases += [(measure, LONG_WINDOW, 60, 0) for measure in ("cdar", "semivariance")]
    print(
        f"The least risk with at most {CAP:.0%} in a stock, on the stocks of {name} that have no "
        "gaps; time for each daily rebalance. Ours includes reading, writing and a PCA forecast of "
        "volatility. skfolio runs in memory, on the last of the dates.\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        print_table([compare(Path(folder), prices, *case) for case in cases])
