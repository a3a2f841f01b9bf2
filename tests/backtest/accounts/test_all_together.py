"""Flows, dividends, splits, currencies, costs, shorts and halts at once, against a plain broker."""

import numpy as np
import pandas as pd
import pytest

from support.accounts import backtest, strategy
from support.markets import assert_same_figures, assert_same_results, random_prices
from support.reference_account import reference_rows
from thetafolio.backtest import BacktestError, load, report, run, sweep
from thetafolio.strategies import Needs, Objective

QUOTED = ["USD", "GBp", "EUR", "JPY"] * 2


class World:
    """Closes as traded in four currencies, and a strategy's tables with every feature at random."""

    def __init__(self, seed, folder):
        self.rng = rng = np.random.default_rng(seed)
        closes = random_prices(seed, 130, untidy=seed % 2)
        closes = closes.mask((rng.random(closes.shape) < 0.03 * (seed % 3)) & (closes.diff() != 0))
        closes.iloc[0] = closes.bfill().iloc[0].where(np.arange(8) >= seed % 2)
        acts = closes.notna() & closes.ffill().shift().notna()
        splits = acts * rng.choice([1, 2, 1.5, 0.1], closes.shape, p=[0.985, 0.005, 0.005, 0.005])
        splits = splits.where(acts, 1.0)
        yields = acts * rng.uniform(0, 0.03, closes.shape) * (rng.random(closes.shape) < 0.05)
        self.closes = closes / (splits * (1 + yields)).cumprod()
        dividends = self.closes * yields
        self.actions = {
            key: (dividends.loc[key], splits.loc[key])
            for key in acts.stack().loc[lambda x: x].index
        }
        fields = {"close": self.closes, "dividend": dividends, "split": splits}
        self.prices = pd.DataFrame({name: table.stack() for name, table in fields.items()})
        self.prices = self.prices.dropna().rename_axis(["date", "ticker"]).reset_index()

        walks = np.exp(rng.normal(0, 0.005, (130, 3)).cumsum(0)) * [1.1, 0.85, 130]
        per_euro = pd.DataFrame(walks, closes.index, ["USD", "GBP", "JPY"])
        per_euro = per_euro.drop(closes.index[[9, 40, 41]])
        per_euro.add_prefix("EUR").to_csv(folder / "fx.csv")
        per_euro = per_euro.reindex(closes.index).ffill().assign(EUR=1.0)
        per_euro["GBp"], home = 100 * per_euro["GBP"], str(rng.choice(["USD", "GBP", "EUR"]))
        self.rates = (
            (1 / per_euro[QUOTED]).mul(per_euro[home], axis=0).set_axis(list(closes), axis=1)
        )

        self.amount, self.share = float(rng.choice([0, 700, -300, -2600])), -0.02 * (seed % 4 == 0)
        shorts = rng.random() < 0.5
        self.tables = {
            "data": {
                "dividends": "dividend",
                "splits": "split",
                "currencies": dict(zip(closes, QUOTED, strict=True)),
                "fx": folder / "fx.csv",
                "cash_rate": 0.03,
                "delisting_return": -0.3,
            },
            "account": {
                "currency": home,
                "dividends": str(rng.choice(["reinvest", "cash", "withdraw"])),
                "withholding": float(rng.choice([0, 0.15])),
            },
            "flows": {
                "fixed": {"amount": self.amount, "every": "month"},
                "part": {"share": self.share, "every": 7},
            },
            "optimizer": Scattered(seed=seed, shorts=shorts, net=rng.choice([1, 1, 0.8, 1.3])),
            "rebalance": {"every": int(rng.choice([5, 17, 60])), "lag": int(rng.integers(3))},
            "costs": {"bps": float(rng.choice([0, 30])), "borrow": 0.04},
        }

    def reference(self, result):
        dates, first = self.closes.index, self.closes.index.get_loc(result.nav.index[0])

        def flow(date, value):
            bar = dates.get_loc(date)
            ends_month = (date + pd.offsets.BDay()).month != date.month
            amount = self.amount * ends_month + self.share * value * ((bar - first) % 7 == 0)
            return amount if bar > first else 0.0

        account, rate = self.tables["account"], self.tables["costs"]["bps"] / 1e4
        return reference_rows(
            self.closes,
            result.table("weights").groupby("trade_date"),
            capital=10_000,
            flow=flow,
            actions=self.actions,
            rates=self.rates,
            dividends=account["dividends"],
            withholding=account["withholding"],
            cost=lambda asset, date, size: rate * size,
            cash_rate=0.03,
            borrow=0.04,
            delisting=-0.3,
        )


class Scattered(Objective):
    seed: int
    shorts: bool
    net: float

    def needs(self):
        return Needs()

    def allocate(self, situation):
        past = situation.past
        rng = np.random.default_rng([self.seed, past.date.toordinal()])
        weights = rng.dirichlet(np.ones(len(past.assets)))
        if self.shorts:
            weights = 1.5 * weights - 0.5 * rng.dirichlet(np.ones(len(weights)))
        return self.net * weights


@pytest.mark.parametrize("seed", range(24))
def test_a_plain_broker_agrees_and_no_money_is_lost(seed, tmp_path):
    world = World(seed, tmp_path)
    result = backtest(world.prices, **world.tables)
    rows, expected = result.table("returns").set_index("date"), world.reference(result)
    assert rows.index.tolist() == expected.index.tolist()
    for name in ("nav", "cash", "flow", "income", "cost"):
        np.testing.assert_allclose(rows[name], expected[name], 1e-10, 1e-8, err_msg=name)
    changes = np.diff(rows["nav"], prepend=10_000)
    np.testing.assert_allclose(changes, expected["profit"] + rows["flow"] - rows["cost"], 0, 1e-8)
    assets = result.table("assets")
    earned = (assets["profit"] - assets["cost"]).sum() + rows["interest"].sum()
    figures = result.metrics
    assert figures["final_value"] == pytest.approx(10_000 + figures["net_flows"] + earned, abs=1e-8)
    assert figures["income"] == pytest.approx(expected["income"].sum())


@pytest.mark.parametrize("whole_lots", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_run_resumes_with_all_of_it(seed, whole_lots, tmp_path):
    world = World(seed, tmp_path)
    world.tables["account"]["whole_lots"] = whole_lots
    for last in ("2020-02-28", "2020-04-09", "2021"):
        prices = world.prices[world.prices["date"] <= last]
        resumed = backtest(prices, out=tmp_path / "run", resume=True, **world.tables)
    whole = backtest(world.prices, **world.tables)
    assert_same_results(resumed, whole)
    assert_same_figures(resumed.metrics, whole.metrics)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"orders": {"lot_size": 5}}, "orders.lot_size was 1"),
        ({"account": {"whole_lots": True, "currency": "JPY"}}, "account.currency"),
    ],
)
def test_a_changed_account_is_not_resumed(change, words, tmp_path):
    world = World(0, tmp_path)
    world.tables["account"]["whole_lots"] = True
    backtest(world.prices, out=tmp_path / "run", **world.tables)
    with pytest.raises(BacktestError, match=words):
        backtest(world.prices, out=tmp_path / "run", resume=True, **world.tables | change)


def test_a_sweep_and_a_comparison_of_accounts(tmp_path):
    world = World(2, tmp_path)
    mine = strategy(**world.tables | {"optimizer": "equal_weight"})
    grid = {
        "flows.fixed.amount": [500, -4000],
        "account.currency": ["USD", "GBP"],
        "account.whole_lots": [False, True],
    }
    summary = sweep(mine, world.prices, grid=grid, out=tmp_path / "sweep").summary
    for row in summary.to_dict("records"):
        alone = run(mine, world.prices, overrides={key: row[key] for key in grid})
        assert row["final_value"] == alone.metrics["final_value"]
        assert (row["flows.fixed.amount"] < 0) == (row["depleted"] == alone.metrics["end"])
    assert "The money ran out in 4 variants" in (tmp_path / "sweep/report.html").read_text("utf-8")
    folders = [tmp_path / "sweep" / name for name in summary["run"][[0, 7]]]
    page = report(folders, tmp_path / "both.html").read_text("utf-8")
    assert "different currencies (GBP, USD)" in page
    assert "Value against the money paid in" in page
    saved, spent = map(load, folders)
    value, paid_in, _ = saved.figure("value").data
    assert (value.y[-1], paid_in.y[-1]) == pytest.approx(
        (saved.metrics["final_value"], 10_000 + saved.metrics["net_flows"])
    )
    page = report(folders[1:]).read_text("utf-8")
    assert f"The money ran out on {spent.metrics['depleted']}" in page


def test_variants_that_differ_only_in_a_flow_tie_and_keep_their_order(tmp_path):
    mine, amounts = strategy({"amount": 1, "every": "month"}), [-90, -70, -50, -30, -10, 20]
    mine = mine.with_changes({"rebalance.every": "day"})
    grid = {"flows.mine.amount": amounts}
    swept = sweep(mine, random_prices(1, 200), grid=grid, out=tmp_path)
    assert swept.summary.sort_values("rank")["flows.mine.amount"].tolist() == amounts
    assert "6 variants share the best Sharpe ratio" in (tmp_path / "report.html").read_text("utf-8")


def test_unmatched_weights_are_quoted_from_the_dates_of_the_run(tmp_path):
    prices = random_prices(1, 60)
    days = [prices.index[0] - pd.DateOffset(years=5), prices.index[0], prices.index[9]]
    weights = pd.DataFrame({prices.columns[0]: [0.1, 0.8, 0.7], "GONE": [0.9, 0.2, 0.3]}, days)
    weights.rename_axis("date").to_csv(path := tmp_path / "index.csv")
    tracking = {"estimator": "pca", "window": {"length": 20}, "optimizer": "min_tracking_error"}
    result = backtest(prices, data={"benchmark_weights": path}, **tracking)
    assert f"30.00% of weight on {days[2]:%Y-%m-%d}" in " ".join(result.info["data"]["warnings"])
