import numpy as np
import pandas as pd
import pytest

from support.estimators import factor_returns
from thetafolio.backtest import run
from thetafolio.estimators import PCAFactorModel, RegressionFactorModel, ScikitLearnAdapter
from thetafolio.strategies import ConfigError, Strategy

PANEL = pd.DataFrame(factor_returns(90, 14), pd.bdate_range("2020-01-01", periods=90, name="date"))
RETURNS = PANEL.iloc[:, :12].add_prefix("A")
FACTORS = PANEL.iloc[:, 12:].set_axis(["Mkt-RF", "SMB"], axis=1).assign(RF=1e-4)
TABLES = {"data": {"kind": "returns"}, "window": {"length": 50}}


@pytest.mark.parametrize(
    ("table", "estimator"),
    [
        (
            'factors = "auto"\ncorrelation = true\nhalf_life = 20',
            PCAFactorModel("auto", correlation=True, half_life=20),
        ),
        (
            'kind = "regression"\nfactor_returns = "factors.parquet"\ncolumns = ["Mkt-RF"]',
            RegressionFactorModel(FACTORS, columns=["Mkt-RF"]),
        ),
        (
            'kind = "sklearn"\nestimator = "ShrunkCovariance"\nparameters = { shrinkage = 0.3 }',
            ScikitLearnAdapter("ShrunkCovariance", parameters={"shrinkage": 0.3}),
        ),
    ],
    ids=["pca", "regression", "sklearn"],
)
def test_a_table_gives_the_estimator_that_python_gives(tmp_path, table, estimator):
    FACTORS.to_parquet(tmp_path / "factors.parquet")
    file = tmp_path / "strategy.toml"
    file.write_text(f'data.kind = "returns"\nwindow.length = 50\n[estimator]\n{table}')
    from_file = run(file, data=RETURNS, report=False)
    from_python = run(Strategy(estimator=estimator, **TABLES), data=RETURNS, report=False)
    assert np.array_equal(from_file.weights, from_python.weights)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"factors": 2.5}, "integer or 'auto'"),
        ({"factors": 0}, "from 1 up"),
        ({"half_life": -1}, "half_life must be at least 1"),
        ({"specific_shrinkage": 2}, "from 0 to 1"),
        ({"kind": "adaptive", "factors": 6}, "unknown key"),
        ({"kind": "sklearn", "estimator": "os.system"}, "LedoitWolf"),
        ({"kind": "sklearn", "parameters": {"alpha": 1}}, "alpha"),
        ({"kind": "sklearn", "parameters": {"block_size": -1}}, "block_size"),
        ({"kind": "regression", "factor_returns": "absent.csv"}, r"absent\.csv"),
    ],
)
def test_a_mistake_is_found_before_the_run(table, message):
    with pytest.raises(ConfigError, match=message):
        Strategy(estimator=table, **TABLES)
