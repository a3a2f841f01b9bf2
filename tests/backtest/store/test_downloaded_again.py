"""Resuming on prices that a vendor has adjusted and rounded again."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.golden import run_arguments
from support.markets import cli, random_prices
from thetafolio.backtest import BacktestError, run
from thetafolio.backtest._store.fingerprints import Fingerprint, data_changes
from thetafolio.strategies import Strategy

STRATEGY = Strategy(window={"length": 30})
VENDORS = {
    "exact": lambda prices: prices,
    "float32": lambda prices: prices.astype(np.float32).astype(float),
    "six digits": lambda prices: prices.map(lambda price: float(f"{price:.6g}")),
    "six decimals": lambda prices: prices.round(6),
    "four decimals": lambda prices: prices.round(4),
    "cents": lambda prices: prices.round(2),
}


def changes(old, new):
    def returns(prices):
        return prices / prices.ffill().shift() - 1

    stored = {"the data": Fingerprint(returns(old)).stored()}
    return "; ".join(data_changes(stored, {"the data": returns(new)}, "2100-01-01"))


@pytest.mark.parametrize("vendor", VENDORS)
def test_rounding_is_no_change_at_any_price_level(vendor):
    rng, download = np.random.default_rng(0), VENDORS[vendor]
    for seed in range(12):
        prices = random_prices(seed, bars=rng.choice([80, 300, 1500]), untidy=True)
        prices *= rng.choice([0.1, 0.3, 1, 20], 8)
        dividends = np.where(rng.random(8) < 0.4, rng.uniform(0.95, 0.999, 8), 1)
        assert changes(download(prices), download(prices * dividends)) == ""


def one_price(prices):
    prices.iloc[200, 4] *= 1.005


def a_late_dividend(prices):
    prices.iloc[:200, 4] *= 0.995


def a_fee(prices):
    prices["A4"] *= 0.99997 ** np.arange(len(prices))


def a_gap(prices):
    prices.iloc[200, 4] = np.nan


def swapped_assets(prices):
    prices[["A4", "A5"]] = prices[["A5", "A4"]].to_numpy()


@pytest.mark.parametrize("vendor", VENDORS)
@pytest.mark.parametrize("revise", [one_price, a_late_dividend, a_fee, a_gap, swapped_assets])
def test_a_revision_is_found_among_the_rounding(vendor, revise):
    for seed in range(4):
        prices, download = random_prices(seed, bars=300, untidy=True), VENDORS[vendor]
        revised = prices * np.linspace(0.97, 0.99, 8)
        revise(revised)
        found = changes(download(prices), download(revised))
        assert "the data changed" in found
        assert ("A4" if revise in (a_fee, swapped_assets) else "first on 2020-10-07") in found


def test_one_cent_is_a_revision_if_nothing_else_moved():
    prices = random_prices().round(2)
    revised = prices.copy()
    revised.loc["2020-03-02", "A4"] += 0.01
    assert changes(prices, revised) == "the data changed for A4, first on 2020-03-02"


@pytest.mark.parametrize(("vendor", "tolerance"), [("exact", 1e-12), ("cents", 1e-3)])
def test_a_daily_user_resumes_after_each_dividend(tmp_path, vendor, tolerance):
    prices, out = random_prices(untidy=True), tmp_path / "out"
    for rows in (120, 121, 140, 160):
        prices = prices * np.linspace(0.98, 1, 8)
        saved = VENDORS[vendor](prices[:rows])
        saved["A5"].to_csv(tmp_path / "index.csv")
        strategy = STRATEGY.with_changes({"data.benchmark": tmp_path / "index.csv"})
        resumed = run(strategy, saved, out=out, report=False, resume=True)
    np.testing.assert_allclose(resumed.nav, run(strategy, saved).nav, rtol=tolerance)


def test_a_side_table_is_allowed_no_vendors_rounding(tmp_path):
    prices = random_prices()
    views = pd.DataFrame(0.05, prices.index, prices.columns)
    strategy = STRATEGY.with_changes({"expected_returns.path": tmp_path / "views.csv"})
    views.to_csv(tmp_path / "views.csv")
    run(strategy, prices, out=tmp_path / "out", report=False)
    (views + 1e-6).to_csv(tmp_path / "views.csv")
    with pytest.raises(BacktestError, match=r"expected_returns\.path changed"):
        run(strategy, prices, out=tmp_path / "out", report=False, resume=True)


def test_a_run_of_the_first_release_accepts_rounding_after_one_resume(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).parents[2] / "golden/0e47f4a.zip") as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    folder = shutil.copytree("shorter/risk_parity", tmp_path / "out")
    arguments = run_arguments("risk_parity", folder, "--resume")
    file = Path("prices.csv")
    original, adjusted = file.read_text(), pd.read_csv(file, index_col=0) * 0.987
    adjusted.to_csv(file)
    assert "resume once on the old file" in cli(*arguments).err
    file.write_text(original)
    assert cli(*arguments).status == 0
    adjusted.to_csv(file)
    assert cli(*arguments).status == 0
