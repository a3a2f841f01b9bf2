"""What is stored and shown about positions, the two sides and the signals, against pandas."""

import numpy as np
import pandas as pd
import pytest

from support.everyday import MOMENTUM, everyday, no_risk, small_market
from thetafolio.backtest import BacktestError, run
from thetafolio.strategies import Strategy


@pytest.mark.parametrize("lag", [0, 2])
def test_positions_and_sides_follow_from_the_trades_and_the_prices(tmp_path, lag):
    prices, _ = small_market(tmp_path)
    tables = {"costs": {"bps": 20, "borrow": 0.02}, "data": {"cash_rate": 0.03}}
    result = run(Strategy(**everyday(tmp_path)["given"], **tables, rebalance={"lag": lag}), prices)
    rows = result.table("returns").set_index("date")
    traded = result.trades.pivot(index="date", columns="asset", values="value")
    prices = prices.loc[rows.index, traded.columns]
    shares = (traded.reindex(rows.index).fillna(0) / prices).cumsum()
    expected = (shares * prices).div(rows["nav"], axis=0)
    pd.testing.assert_frame_equal(result.positions, expected, atol=1e-12, check_names=False)
    np.testing.assert_allclose(rows["net"], 1 - rows["cash"] / rows["nav"], atol=1e-12)
    np.testing.assert_allclose(rows["gross"], expected.abs().sum(axis=1), atol=1e-12)
    gains = (shares.shift() * prices.diff()).div(rows["nav"].shift(), axis=0)
    for name, side in (("long_return", shares.shift() > 0), ("short_return", shares.shift() < 0)):
        np.testing.assert_allclose(rows[name], gains[side].sum(axis=1), atol=1e-12)
    assert [trace.name for trace in result.figure("sides").data][:2] == ["Long side", "Short side"]


@pytest.mark.parametrize("lag", [0, 3])
def test_each_decisions_scores_are_set_against_the_returns_after_its_trade(tmp_path, lag):
    prices, _ = small_market(tmp_path, assets=20)
    prices.iloc[:70, :5] = np.nan
    tables = {"signals": {"m": MOMENTUM}, "select": {"by": "m", "top": 3}}
    result = run(no_risk(**tables, rebalance={"lag": lag}), prices)
    rows, scores = result.table("signals"), prices.shift(5) / prices.shift(30)
    assert rows["trade_date"].tolist() == result.rebalances["trade_date"].tolist()
    assert rows["end_date"].tolist() == [*rows["trade_date"][1:], prices.index[-1]]
    for row in rows.itertuples():
        score = scores.loc[row.decision_date].dropna()
        later = (prices.loc[row.end_date] / prices.loc[row.trade_date] - 1)[score.index]
        assert row.scored == len(score)
        assert row.rank_correlation == pytest.approx(score.corr(later, method="spearman"))
        means = later.groupby(pd.qcut(score, 5, labels=False)).mean()
        np.testing.assert_allclose(row[-5:], means, atol=1e-12)


def test_a_perfect_signal_is_shown_as_one(tmp_path):
    prices, _ = small_market(tmp_path)
    tomorrow = prices.pct_change().shift(-1)
    tables = {"signals": {"<b>": tomorrow}, "select": {"by": "<b>", "top": 3}}
    result = run(no_risk(**tables, rebalance={"every": "day", "lag": 0}), prices)
    (correlations,), (bars,) = (
        result.figure(name).data for name in ("signal_correlations", "signal_quantiles")
    )
    np.testing.assert_allclose(correlations.y, 1)
    assert (np.diff(bars.y) > 0).all()
    assert bars.name == "&lt;b&gt;"


def test_a_fully_invested_book_without_signals_has_neither_section(tmp_path):
    result = run(no_risk(), small_market(tmp_path)[0])
    for name in ("exposure", "signal_quantiles"):
        with pytest.raises(BacktestError, match="no figure"):
            result.figure(name)
