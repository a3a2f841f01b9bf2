import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from support.markets import cli, random_prices
from thetafolio.backtest import run
from thetafolio.strategies import Strategy


def test_missing_values_are_null_in_every_parquet_file(tmp_path):
    prices = random_prices(bars=200, untidy=True)
    prices.to_csv(tmp_path / "prices.csv")
    prices["A5"][60:150].to_csv(tmp_path / "index.csv")
    (strategy := tmp_path / "s.toml").write_text(
        '[data]\npath = "prices.csv"\nbenchmark = "index.csv"\n[window]\nlength = 30\n'
        '[sweep]\n"estimator.factors" = [1, 50]\n'
    )
    for command in ("run", "sweep", "frontier"):
        cli(command, strategy, "--out", tmp_path / command)
    # A book of cash has no variance, and so no contributions to it.
    run(Strategy(window={"length": 30}, optimizer=lambda _: {}), prices, out=tmp_path / "cash")
    for file, column in [
        ("run/returns", "benchmark"),
        ("sweep/summary", "sharpe"),
        ("cash/risk", "risk_contribution"),
    ]:
        assert pq.read_table(tmp_path / f"{file}.parquet")[column].null_count
    assert (tmp_path / "frontier/corners.parquet").exists()
    for file in tmp_path.rglob("*.parquet"):
        table = pq.read_table(file)
        for name, column in zip(table.column_names, table.columns, strict=True):
            values = pc.list_flatten(column) if pa.types.is_list(column.type) else column
            if pa.types.is_floating(values.type):
                assert not pc.any(pc.is_nan(values)).as_py(), (file, name)
