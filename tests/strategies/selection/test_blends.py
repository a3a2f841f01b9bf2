"""Several strategies in one account, against separate runs and a loop in shares."""

import pickle

import numpy as np
import pandas as pd
import pytest

from support.accounts import flat
from support.calendars import cautions
from support.everyday import MOMENTUM, as_toml, everyday, month_ends, no_risk, small_market
from support.markets import assert_same_results, random_prices
from thetafolio.backtest import BacktestError, orders, run, sweep
from thetafolio.data import DataError
from thetafolio.strategies import ConfigError, RebalanceError, Strategy


def fixed(every="month", **weights):
    optimizer = {"kind": "fixed_weights", "weights": weights}
    return no_risk(optimizer=optimizer, rebalance={"every": every})


@pytest.fixture
def prices(tmp_path):
    return small_market(tmp_path)[0]


@pytest.mark.parametrize("lag", [0, 1, 7])
def test_left_alone_it_is_worth_its_parts_run_apart(prices, tmp_path, lag):
    account = {"data": {"cash_rate": 0.04}}
    calm = {"window": {"length": 30}, "estimator": "sample"}
    tables = [
        calm | {"constraints": {"max_turnover": 0.3}, "rebalance": {"every": "week"}},
        calm | {"risk": {"target_volatility": 0.05, "calibrate": True}, "rebalance": {}},
        everyday(tmp_path)["keep"] | {"rebalance": {"every": 9}},
    ]
    parts = [
        Strategy(**one | account | {"rebalance": one["rebalance"] | {"lag": lag}}) for one in tables
    ]
    shares = dict(zip(parts, (0.5, 0.3, 0.2), strict=True))
    result = run(
        Strategy(blend=shares, rebalance={"every": "never", "lag": lag}, **account), prices
    )
    apart = sum(share * run(part, prices).nav for part, share in shares.items())
    pd.testing.assert_series_equal(result.nav, apart, rtol=1e-10)


def test_each_keeps_its_schedule_and_the_shares_are_restored_on_the_accounts(prices):
    targets = [{"A0": 0.7, "A1": 0.3}, {"A1": -0.5, "A2": 0.9}]
    blend = {fixed("week", **targets[0]): 0.6, fixed("never", **targets[1]): 0.3}
    result = run(Strategy(blend=blend, rebalance={"lag": 0}), prices)

    weeks = prices.index[:-1][np.diff(prices.index.isocalendar().week.to_numpy(int)) != 0]
    shares, cash, spare = [pd.Series(0.0, prices.columns) for _ in "ab"], [0.6, 0.3], 0.1
    for date, price in prices.iterrows():
        values = [cash[i] + shares[i] @ price for i in (0, 1)]
        total = spare + sum(values)
        assert result.nav[date] == pytest.approx(total, rel=1e-12)
        for i, share in enumerate((0.6, 0.3)):
            if date == prices.index[0] or (i == 0 and date in weeks):
                shares[i] = (pd.Series(targets[i]) * values[i] / price).fillna(0)[prices.columns]
                cash[i] = values[i] - shares[i] @ price
            if date in month_ends(prices.index):
                shares[i], cash[i] = (x * share * total / values[i] for x in (shares[i], cash[i]))
                spare = 0.1 * total
    assert "0.1 is held in cash" in " ".join(result.info["data"]["warnings"])


def test_trades_are_netted_before_costs(prices):
    blend = {fixed(A0=0.5, A1=0.5): 0.5, fixed(A0=-0.5, A2=1.5): 0.5}
    tables = {"costs": {"bps": 25, "fee": 1, "borrow": 0.1}, "capital": 1e5}
    netted = {"kind": "fixed_weights", "weights": {"A1": 0.25, "A2": 0.75}}
    result = run(Strategy(blend=blend, **tables), prices)
    pd.testing.assert_series_equal(result.nav, run(no_risk(optimizer=netted, **tables), prices).nav)
    assert "A0" not in set(result.trades["asset"])


def test_a_sleeve_that_is_not_due_is_not_traded_and_pays_nothing(prices):
    busy, idle = fixed("week", A0=0.5, A1=0.5), fixed("never", A2=0.5, A3=0.5)
    costs = {"costs": {"bps": 50}}
    result = run(
        Strategy(blend={busy: 0.5, idle: 0.5}, rebalance={"every": "never"}, **costs), prices
    )
    assert result.trades["asset"].isin(["A2", "A3"]).sum() == 2
    apart = sum(run(one, prices, overrides=costs).nav / 2 for one in (busy, idle))
    pd.testing.assert_series_equal(result.nav, apart, rtol=1e-10)


def test_a_delisting_falls_on_the_sleeve_that_held_the_asset(prices):
    prices.loc[prices.index[50] :, "A2"] = np.nan
    busy, idle = fixed("week", A0=0.5, A1=0.4), fixed("never", A2=0.5, A3=0.5)
    data = {"data": {"cash_rate": 0.04, "delisting_return": -0.3}}
    blend = Strategy(blend={busy: 0.5, idle: 0.5}, rebalance={"every": "never"}, **data)
    result = run(blend, prices)
    assert set(result.rebalances["status"]) == {"ok"}
    apart = sum(run(one, prices, overrides=data).nav / 2 for one in (busy, idle))
    pd.testing.assert_series_equal(result.nav, apart, rtol=1e-10)


def test_so_do_those_of_a_long_and_a_short_on_one_day(prices):
    prices.loc[prices.index[45] :, ["A2", "A4"]] = np.nan
    long, short = (
        fixed(**weights).with_changes({"optimizer.if_ineligible": "cash"})
        for weights in ({"A0": 0.5, "A2": 0.5}, {"A1": 1.0, "A4": -0.5})
    )
    data = {"data": {"cash_rate": 0.04, "delisting_return": -0.3}}
    blend = Strategy(blend={long: 0.5, short: 0.5}, rebalance={"every": "never"}, **data)
    apart = sum(run(one, prices, overrides=data).nav / 2 for one in (long, short))
    pd.testing.assert_series_equal(run(blend, prices).nav, apart, rtol=1e-10)


@pytest.mark.parametrize("amount", [2000, -500])
@pytest.mark.parametrize("every", [17, "month"])
@pytest.mark.parametrize("first", [{"A": 0.2}, {"A": 1, "B": -0.8}, {"A": 1}])
def test_a_flow_moves_no_money_between_the_sleeves(first, every, amount):
    prices = flat(pd.bdate_range("2021-01-04", "2021-07-15"))
    if amount > 0:  # a withdrawal would be raised from the sleeve whose market is open
        prices.loc["2021-02-26", "A"] = np.nan
    rare = {"rebalance": {"every": "year", "lag": 0}}
    inner = Strategy(blend={fixed(**first): 0.5, fixed(B=1): 0.5}, **rare)
    flows = {"capital": 10_000, "flows": {"mine": {"amount": amount, "every": every}}}
    expected = pd.Series(first).add(pd.Series({"B": 1}), fill_value=0) / 2
    for blend in (inner.with_changes(flows), Strategy(blend={inner: 1}, **rare | flows)):
        assert run(blend, prices).positions.iloc[-1].to_dict() == pytest.approx(expected.to_dict())


def test_orders_follow_a_decision_whose_trade_is_still_to_come(tmp_path):
    (path := tmp_path / "v.csv").write_text("date,A,B\n2021-01-04,2,1\n2021-03-15,1,2\n")
    best = no_risk(signals={"v": {"kind": "file", "path": path}}, select={"by": "v", "top": 1})
    blend = Strategy(
        blend={best: 0.5, fixed("week", C=1): 0.5}, rebalance={"every": "year", "lag": 3}
    )
    for today in pd.bdate_range("2021-03-31", "2021-04-06"):
        prices = flat(pd.bdate_range("2021-01-04", today))
        assert orders(blend, prices, holdings={"B": 50, "C": 50}, cash=0).trades.empty


def test_a_band_applies_to_the_shares(prices):
    blend = {fixed("never", A0=1.0): 0.5, fixed("never", A1=1.0): 0.5}
    rebalance = {"rebalance": {"band": 0.02, "every": "week"}}
    same = no_risk(optimizer={"kind": "fixed_weights", "weights": {"A0": 0.5, "A1": 0.5}})
    result = run(Strategy(blend=blend, **rebalance), prices)
    assert set(result.rebalances["status"]) == {"ok", "within_band"}
    pd.testing.assert_series_equal(result.nav, run(same, prices, overrides=rebalance).nav)


@pytest.fixture
def account(tmp_path, prices):
    prices.to_csv(tmp_path / "prices.csv")
    (tmp_path / "parts").mkdir()
    tables = everyday(tmp_path)
    tables["long_short"]["signals"]["value"]["path"] = "../scores.csv"
    as_toml(tables["long_short"], tmp_path / "parts/a.toml")
    as_toml(tables["hrp"] | {"data": {"assets": list(prices)[:10]}}, tmp_path / "b.toml")
    text = '[data]\npath = "prices.csv"\ngroups = "sectors.csv"\n'
    (tmp_path / "s.toml").write_text(text + '[blend]\n"parts/a.toml" = 0.25\nb.toml = 0.75\n')
    return tmp_path / "s.toml"


def test_files_keep_their_own_paths_and_assets_and_can_be_swept(account, tmp_path):
    result = sweep(account, out=tmp_path / "sweep", grid={"blend.b.toml": [0, 0.75]}, report=False)
    assert result.summary["sharpe"].nunique() == 2
    alone = run(account, overrides={'blend."parts/a.toml"': 0, "blend.b.toml": 1})
    assert set(alone.weights) == {f"A{number}" for number in range(10)}
    expected = run(account)
    sent = pickle.dumps(Strategy.from_file(account))
    (tmp_path / "b.toml").unlink()
    assert_same_results(expected, run(pickle.loads(sent)))


def test_a_blend_of_blends_is_the_blend_of_all(prices):
    a, b, c = fixed("week", A0=0.5, A1=0.5), fixed("never", A1=0.4, A2=0.6), fixed(A3=1.0)
    nested = Strategy(blend={Strategy(blend={a: 0.5, b: 0.5}): 0.8, c: 0.2})
    plain = Strategy(blend={a: 0.4, b: 0.4, c: 0.2})
    pd.testing.assert_series_equal(run(nested, prices).nav, run(plain, prices).nav, rtol=1e-12)


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("b.toml", "0.13", "0.14", "b.toml.*max_weight was 0.13"),
        ("scores.csv", ",0.1", ",0.2", "signals.value of parts/a.toml"),
        ("s.toml", "0.75", "0.7", "share was 0.75"),
    ],
)
def test_a_changed_sleeve_cannot_be_resumed(account, tmp_path, file, old, new, named):
    run(account, out=tmp_path / "run", report=False)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(BacktestError, match=named):
        run(account, out=tmp_path / "run", resume=True)


def test_nothing_of_a_sleeve_is_overridden_or_hidden_in_silence(prices):
    prices.iloc[:60, 0] = np.nan
    tables = {"signals": {"m": MOMENTUM}, "select": {"by": "m", "top": 12}, "name": "Best"}
    own = no_risk(costs={"bps": 5}, rebalance={"lag": 0}, data={"cash_rate": 0.1}, **tables)
    result = run(Strategy(blend={own: 1}, optimizer="risk_parity"), prices)
    warnings = " ".join(result.info["data"]["warnings"])
    assert "not on its own data.cash_rate, costs, rebalance.lag" in warnings
    assert "[optimizer] has no effect" in warnings
    assert result.rebalances["detail"][0].startswith("Best: select.top is 12")
    assert "no score" in cautions(result)


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"blend.c.toml": 0.1}, ConfigError, "c.toml cannot be read"),
        ({"blend.s.toml": 0.1}, ConfigError, "s.toml -> s.toml is a circle"),
        ({"blend.b.toml": 60}, ConfigError, "write 0.6 for 60%"),
        ({"constraints.max_weight": 0.1}, ConfigError, "max_weight cannot be honoured by a blend"),
        ({"data.groups": None}, ConfigError, "b.toml: constraints.groups needs data.groups"),
        ({"data.exclude": ["A1"]}, DataError, "b.toml: data.assets names A1"),
        ({"data.end": "2020-02-15"}, ConfigError, "b.toml: window.length = 40"),
    ],
)
def test_mistakes_are_named(account, change, error, words):
    with pytest.raises(error, match=words):
        run(account, overrides=change)


def test_a_fault_within_a_sleeve_names_its_file(account, tmp_path):
    text = (tmp_path / "b.toml").read_text()
    (tmp_path / "b.toml").write_text(text.replace("0.13", "0.01"))
    with pytest.raises(RebalanceError, match=r"^b\.toml: "):
        run(account)
    (tmp_path / "b.toml").write_text(text.replace("max_weight", "max_wieght"))
    with pytest.raises(ConfigError, match=r"b\.toml: constraints: unknown key 'max_wieght'"):
        run(account)


@pytest.mark.parametrize("lag", [0, 2])
def test_a_sleeve_within_its_band_learns_as_it_would_alone(tmp_path, lag):
    prices, rebalance = random_prices(1, 700), {"band": 0.1, "every": "week", "lag": lag}
    risk = {"target_volatility": 0.05, "calibrate": True}
    alone = Strategy(
        optimizer="equal_weight", window={"length": 30}, risk=risk, rebalance=rebalance
    )
    blend = Strategy(blend={alone: 1}, rebalance={"every": "never", "lag": lag})
    run(blend, prices[:400], out=tmp_path, report=False)
    resumed = run(blend, prices, out=tmp_path, resume=True, report=False)
    pd.testing.assert_series_equal(resumed.nav, run(alone, prices).nav, rtol=1e-10)


def test_blends_and_tables_of_scores_can_be_swept(prices, tmp_path):
    best = no_risk(signals={"s": prices.iloc[0]}, select={"by": "s", "top": 2})
    grids = (
        {"signals.s": [prices.iloc[0], -prices.iloc[0]]},
        {"blend": [{best: 1}, {fixed(A0=1): 1}]},
    )
    for number, (mine, grid) in enumerate(
        zip((best, Strategy(blend={best: 1})), grids, strict=True)
    ):
        summary = sweep(mine, prices, grid=grid, out=tmp_path / str(number), report=False).summary
        assert summary["sharpe"].nunique() == 2


@pytest.mark.parametrize("amount", [10_000, -5000])
def test_a_flow_leaves_a_delisted_holdings_money_with_its_sleeve(amount):
    prices = flat(pd.bdate_range("2021-01-04", "2021-02-10"))
    prices.iloc[3:, 2] = np.nan
    blend = {fixed("never", A=1): 0.5, fixed("never", B=0.5, C=0.5): 0.5}
    flows = {"capital": 10_000, "flows": {"mine": {"amount": amount, "every": "month"}}}
    result = run(Strategy(blend=blend, rebalance={"every": "never"}, **flows), prices)
    assert result.positions.iloc[-1].to_dict() == pytest.approx({"A": 0.5, "B": 0.25, "C": 0})
