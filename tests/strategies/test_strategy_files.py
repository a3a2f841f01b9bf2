import pickle
from importlib import resources

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import OAS

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import run
from thetafolio.data import simulate_market
from thetafolio.optimizers import min_variance
from thetafolio.strategies import ConfigError, Strategy

TEXT = 'name = "Faible volatilité"\n\n[data]\npath = "sub/prices.csv"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_files_saved_on_windows_load(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_text(TEXT, encoding, newline=newline)
    config = Strategy.from_file(tmp_path / "s.toml").config
    assert config["name"] == "Faible volatilité"
    assert config["data"]["path"] == str(tmp_path.resolve() / "sub" / "prices.csv")


@pytest.mark.parametrize("path", [r"C:\Users\me\prices.csv", r"data\new.csv", r"data\prices.csv"])
def test_a_backslash_in_a_path_is_explained(tmp_path, path):
    (tmp_path / "s.toml").write_text(f'[data]\npath = "{path}"\n')
    with pytest.raises(ConfigError, match="forward slashes"):
        Strategy.from_file(tmp_path / "s.toml")


@pytest.mark.parametrize(
    "text",
    [
        'optimizer = "os.system"',
        '[optimizer]\nkind = "custom"\nfunction = "print"',
        '[estimator]\nkind = "custom"\nestimator = "sklearn.covariance.OAS"',
        '[estimator]\nkind = "sklearn"\nestimator = "os.system"',
    ],
)
def test_a_strategy_file_cannot_name_code(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ConfigError):
        Strategy.from_file(tmp_path / "s.toml")


def test_changing_the_kind_drops_only_the_old_kinds_keys():
    strategy = Strategy(estimator={"kind": "pca", "factors": 3})
    changed = strategy.with_changes({"estimator.kind": "shrinkage"})
    assert "factors" not in changed.config["estimator"]
    assert strategy.config["estimator"]["factors"] == 3
    with pytest.raises(ConfigError, match="factors"):
        strategy.with_changes({"estimator.kind": "shrinkage", "estimator.factors": 2})


def test_a_strategy_travels_to_a_worker_that_lacks_its_files(tmp_path):
    random_prices(assets=2).pct_change().to_csv(file := tmp_path / "factors.csv")
    strategy = Strategy(estimator={"kind": "regression", "factor_returns": file})
    packed = pickle.dumps(strategy)
    file.unlink()
    assert pickle.loads(packed).config == strategy.config


def test_own_estimators_and_functions_equal_the_built_in_ones():
    prices, window = random_prices(), {"length": 40}
    built_in = run(
        Strategy(window=window, estimator={"kind": "shrinkage", "method": "oas"}), prices
    )

    def reversed_labels(returns, risk):
        return min_variance(risk).weights[::-1]

    for optimizer in ("min_variance", reversed_labels):
        own = run(Strategy(window=window, estimator=OAS(), optimizer=optimizer), prices)
        pd.testing.assert_frame_equal(own.weights, built_in.weights, atol=1e-9)


def test_a_scikit_learn_estimator_runs_on_data_with_gaps():
    prices, window = random_prices(untidy=True), {"length": 40}
    named = run(Strategy(window=window, estimator={"kind": "sklearn", "estimator": "OAS"}), prices)
    own = run(Strategy(window=window, estimator=OAS()), prices)
    pd.testing.assert_frame_equal(own.weights, named.weights, atol=1e-9)


def test_returns_and_prices_give_the_same_run():
    prices = random_prices()
    strategy = Strategy(window={"length": 40})
    from_returns = run(strategy, prices.pct_change(), overrides={"data.kind": "returns"})
    assert_same_results(from_returns, run(strategy, prices))


EXAMPLES = [f for f in resources.files("thetafolio.strategies").iterdir() if f.suffix == ".toml"]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda file: file.stem)
def test_every_example_runs(tmp_path, example):
    market = simulate_market(120, 400)
    named = Strategy.from_file(example).config["optimizer"].get("weights", {})
    complete = market.prices.dropna(axis=1).columns
    market.prices.rename(columns=dict(zip(complete, named, strict=False))).to_csv(
        tmp_path / "prices.csv"
    )
    market.sectors.to_csv(tmp_path / "sectors.csv")
    (tmp_path / "s.toml").write_text(example.read_text("utf-8"), "utf-8")
    assert np.isfinite(run(tmp_path / "s.toml").metrics["volatility"])
