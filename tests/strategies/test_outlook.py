"""Calibrated forecasts on daily data, in markets whose true volatility is known."""

import numpy as np
import pandas as pd
import pytest
from skfolio.datasets import load_sp500_dataset

from thetafolio.backtest import run
from thetafolio.strategies import Strategy


def stocks_and_bonds(bars=1500):
    """Volatilities of 20% and 2%."""
    draws = np.random.default_rng(0).standard_normal((bars, 2)) * [0.2, 0.02] / 252**0.5
    return pd.DataFrame(draws, pd.bdate_range("2000-01-03", periods=bars), ["STOCKS", "BONDS"])


def forecasts(returns, **tables):
    defaults = {"estimator": "adaptive", "optimizer": "equal_weight"}
    result = run(Strategy(data={"kind": "returns"}, **defaults | tables), returns, report=False)
    return result.rebalances.set_index("decision_date")["predicted_volatility"], result


@pytest.mark.parametrize("optimizer", ["min_variance", "equal_weight"])
def test_on_real_stocks_it_is_unbiased_and_beats_a_mix_of_the_runs_own_returns(optimizer):
    predicted, result = forecasts(load_sp500_dataset().pct_change()[1:], optimizer=optimizer)
    assert 0.93 < result.metrics["volatility_ratio"] < 1.07
    squares = result.returns[1:] ** 2
    mix = 0.7 * squares.ewm(halflife=11).mean() + 0.3 * squares.expanding().mean()

    def loss(variances):
        in_force = variances.reindex(squares.index).ffill().shift(2)
        return (np.log(in_force) + squares / in_force)[126:].mean()

    assert loss(predicted**2 / 252) < loss(mix.reindex(predicted.index))


@pytest.mark.parametrize("years_to_move", [0.01, 2.5])
@pytest.mark.parametrize("ends", [(1, 0), (0, 1)])
def test_it_follows_the_weights(ends, years_to_move):
    returns = stocks_and_bonds()
    bars = np.arange(len(returns))
    share = pd.Series(np.interp(bars, [700, 700 + 252 * years_to_move], ends), returns.index)

    def weights(window):
        return [share[window.index[-1]], 1 - share[window.index[-1]]]

    predicted, _ = forecasts(returns, optimizer=weights)
    true = np.hypot(0.2 * share, 0.02 * (1 - share))[predicted.index]
    ratios = (predicted / true)[returns.index[700] :]
    assert ratios.between(0.6, 1.6).all()
    assert ratios.mean() == pytest.approx(1, abs=0.15)


def test_after_a_storm_it_expects_calm_and_more_so_over_a_longer_holding():
    returns = stocks_and_bonds(1300)
    returns.iloc[1230:1260] *= 4
    day, held = returns.index[1259], {}
    for every in (1, 21, 63):
        held[every] = forecasts(returns, rebalance={"every": every})[0][day]
    assert 0.4 > held[1] > held[21] > held[63] > 0.1


@pytest.mark.parametrize("rebalance", [{"lag": 3, "every": 2}, {"band": 0.05, "every": "week"}])
def test_a_target_is_met_and_resumes_with_trades_that_wait(rebalance, tmp_path):
    returns, risk = stocks_and_bonds(900), {"target_volatility": 0.3, "max_leverage": 9}
    _, whole = forecasts(returns, rebalance=rebalance, risk=risk)
    assert whole.returns[130:].std() * 252**0.5 == pytest.approx(0.3, rel=0.12)
    strategy = Strategy(
        data={"kind": "returns"},
        estimator="adaptive",
        optimizer="equal_weight",
        rebalance=rebalance,
        risk=risk,
    )
    run(strategy, returns[:600], out=tmp_path, report=False)
    resumed = run(strategy, returns, out=tmp_path, resume=True, report=False)
    pd.testing.assert_series_equal(resumed.returns, whole.returns, rtol=1e-9)


def test_a_book_that_is_stuck_behind_a_halt_teaches_nothing(tmp_path):
    returns = stocks_and_bonds(700).assign(BONDS=lambda frame: frame["STOCKS"][::-1].to_numpy())
    switch = pd.DataFrame({"STOCKS": 0.0, "BONDS": 1.0}, returns.index[300::20])
    switch.iloc[12:] = 1.0, 0.0
    switch.rename_axis("date").to_csv(tmp_path / "weights.csv")
    tables = {"optimizer": {"kind": "given_weights", "path": tmp_path / "weights.csv"}}
    usual, _ = forecasts(returns, **tables)
    returns.iloc[541:561, 1] = np.nan
    after_halt, result = forecasts(returns, **tables)
    assert (result.returns[returns.index[542:551]] == 0).all()
    assert after_halt.iloc[13] == pytest.approx(usual.iloc[13], rel=0.1)
