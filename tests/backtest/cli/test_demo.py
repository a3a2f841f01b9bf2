import functools
from pathlib import Path

import numpy as np
import pytest

from support.markets import cli
from thetafolio.backtest import load
from thetafolio.backtest._cli import demo
from thetafolio.backtest._cli.examples import EXAMPLES
from thetafolio.data.internal import demo_market

small_market = functools.cache(functools.partial(demo_market, 80))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demo, "demo_market", small_market)


def test_the_examples_are_listed_and_nothing_is_run():
    names = [line.split()[0] for line in cli("demo", "--list").out.splitlines()]
    assert names[0] == "min_variance"
    assert {"sixty_forty", "savings", "momentum", "trend", "long_short"} < set(names)
    assert {"index_tracking", "tail_risk"} < set(names)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_runs_cleanly_and_leaves_all_that_it_needs(name):
    done = cli("demo", name, "--out", "here", "--no-report")
    assert (done.status, done.err, "prices are simulated" in done.out) == (0, "", True)
    assert "made up" in Path("here/assumptions.txt").read_text()
    Path("here").rename("moved")
    assert cli("weights", "moved/strategy.toml").status == 0


def test_one_example_is_never_run_in_place_of_another():
    assert cli("demo", "trend", "--no-report", "--overwrite").status == 0
    assert cli("demo", "sixty_forty", "--no-report", "--overwrite").status == 0
    assert load("thetafolio-demo-sixty_forty").info["name"].startswith("60/40")
    done = cli("demo", "savings", "--out", "thetafolio-demo-trend", "--overwrite")
    assert (done.status, "is the example trend" in done.err) == (2, True)
    again = cli("demo", "trend", "--no-report", "--overwrite")
    assert "edited them: strategy.toml, funds.csv" in again.out


def test_a_misspelt_example_gets_a_suggestion():
    done = cli("demo", "momentun")
    assert (done.status, "did you mean 'momentum'" in done.err) == (2, True)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("seed", range(3))
def test_the_market_has_its_stated_traits_whatever_the_seed(seed):
    market = demo_market(seed=seed)
    returns = market.prices.dropna(axis=1).pct_change().iloc[1:]
    funds = market.funds.pct_change().iloc[1:]
    index = funds["STOCKS"]
    beta = returns.apply(index.cov) / index.var()
    low, high = (returns.loc[:, side].mean(axis=1) for side in (beta < 0.7, beta > 1.3))

    def fall(series):
        value = (1 + series).cumprod()
        return (1 - value / value.cummax()).max()

    assert fall(low) < fall(index) < fall(high)
    assert 0.35 < fall(index) < 0.6
    assert 0.05 < (1 + index).prod() ** 0.1 - 1 < 0.09
    assert low.mean() > 0.7 * index.mean()
    assert funds["BONDS"].corr(index) < 0
    assert np.allclose(market.index_weights.sum(axis=1), 1)
    later = market.prices.loc[market.scores.index].pct_change(fill_method=None).shift(-1)
    assert 0 < market.scores[:-1].corrwith(later[:-1], axis=1).mean() < 0.05
