import json
import subprocess
import sys

import pandas as pd
import pytest

from support.markets import cli, random_prices
from thetafolio.backtest import load


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_prices().to_csv("prices.csv")
    (tmp_path / "s.toml").write_text('[data]\npath = "prices.csv"\n[window]\nlength = 30\n')
    return tmp_path


def test_a_run_writes_the_documented_files(project):
    done = cli("run", "s.toml", "--out", "runs/a", "--set", "name=[red]x\x1b", "--no-report")
    assert (done.status, "Sharpe" in done.out, "[red]x\\x1b" in done.out) == (0, True, True)
    columns = {
        "returns": "date return nav cost",
        "weights": "decision_date trade_date asset weight",
        "trades": "date asset value cost",
        "rebalances": "decision_date trade_date status solver warm_started iterations "
        "kkt_residual predicted_volatility turnover theta",
        "events": "date asset kind detail",
    }
    for name, wanted in columns.items():
        assert set(wanted.split()) <= set(pd.read_parquet(f"runs/a/{name}.parquet"))
    assert json.loads((project / "runs/a/metrics.json").read_text())["max_drawdown"] < 0
    assert load("runs/a").info["config"]["rebalance"]["every"] == "month"
    assert not list((project / "runs/a").glob(".*"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("data.path=absent.csv", ["absent.csv"]),
        ("window.lenght=20", ["lenght", "'length'"]),
        ("window.length=500", ["window.length", "159"]),
        ("estimator.kind=pac", ["estimator", "'pca'"]),
        ("estimator.factors=40", ["40 factors"]),
        ("rebalance.every=monthly", ["rebalance.every", "'month'"]),
        ("costs.bps=-1", ["costs.bps"]),
        ("data.path=negative.csv", ["A2", "2020-01-08"]),
        ("data.path=repeated.csv", ["2020-01-08"]),
        ("nonsense", ["KEY=VALUE"]),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(project, change, words):
    prices = random_prices()
    pd.concat([prices, 2 * prices[5:6]]).to_csv("repeated.csv")
    prices.iloc[5, 2] = -1
    prices.to_csv("negative.csv")
    done = cli("run", "s.toml", "--out", "runs/a", "--set", change)
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1)
    assert all(word in done.err for word in words), done.err
    assert not (project / "runs").exists()


def test_results_are_replaced_only_on_request(project):
    command = ("run", "s.toml", "--out", "a", "--no-report", "--set")
    cli(*command, "name=first")
    (project / "a/notes.txt").write_text("mine")
    assert "--overwrite" in cli(*command, "name=second").err
    assert cli(*command, "window.length=999", "--overwrite").status == 2
    assert load("a").info["name"] == "first"
    assert cli(*command, "name=second", "--overwrite").status == 0
    assert load("a").info["name"] == "second"
    assert (project / "a/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
def test_a_folder_that_is_not_a_run_is_left_alone(project, flag):
    (project / "run.json").write_text('{"mine": 1}')
    before = {path: path.read_bytes() for path in project.iterdir()}
    assert cli("run", "s.toml", "--out", ".", flag).status == 2
    assert {path: path.read_bytes() for path in project.iterdir()} == before


def test_the_demo_leaves_files_that_run_again(project):
    done = cli("demo", "--no-report")
    assert (done.status, "simulated" in done.out, "500 assets" in done.out) == (0, True, True)
    strategy = project / "thetafolio-demo/strategy.toml"
    strategy.write_text(strategy.read_text().replace('every = "month"', 'every = "year"'))
    assert cli("demo", "--out", "thetafolio-demo").status == 2
    assert cli("demo", "--overwrite", "--no-report").status == 0
    assert load("thetafolio-demo").info["config"]["rebalance"]["every"] == "year"


def test_help_imports_no_numerical_library():
    script = (
        "import sys, atexit; from thetafolio.backtest._cli import main;"
        "atexit.register(lambda: print(*sys.modules)); sys.argv[1:] = ['--help']; main()"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "Usage" in printed
    assert not {"numpy", "pandas", "numba", "scipy", "sklearn", "pyarrow"} & set(printed.split())
