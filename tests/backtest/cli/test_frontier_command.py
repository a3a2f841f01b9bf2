import numpy as np
import pandas as pd
import pytest
import quadprog

from support.markets import cli, random_prices


def test_corners_are_annual_optimal_and_within_the_limits(tmp_path):
    prices = random_prices(6)
    prices.to_csv(tmp_path / "prices.csv")
    (tmp_path / "s.toml").write_text(
        'estimator = "sample"\n[data]\npath = "prices.csv"\n[window]\nlength = 100\n'
        "[constraints]\nmax_weight = 0.4\nmax_turnover = 0.1\n"
    )
    command = ("frontier", tmp_path / "s.toml", "--out", tmp_path / "out")
    done = cli(*command)
    assert (done.status, "tangency" in done.out, "max_turnover" in done.err) == (0, True, True)
    assert (cli(*command).status, cli(*command, "--overwrite").status) == (2, 0)

    window = prices.pct_change()[-100:]
    mean, covariance = 252 * window.mean().to_numpy(), 252 * window.cov().to_numpy()
    corners = pd.read_parquet(tmp_path / "out/corners.parquet")
    weights = pd.read_parquet(tmp_path / "out/weights.parquet")
    weights = weights.pivot(index="corner", columns="asset", values="weight")
    weights = weights.reindex(columns=prices.columns).fillna(0.0)
    np.testing.assert_allclose(weights @ mean, corners["expected_return"], atol=1e-12)
    assert corners["expected_return"].iloc[-1] == pytest.approx(
        np.sort(mean)[-3:] @ [0.2, 0.4, 0.4]
    )
    assert corners["efficient"].idxmax() == corners["volatility"].idxmin()
    rows = np.column_stack([np.ones(8), mean, np.eye(8), -np.eye(8)])
    for corner in corners[1:-1].itertuples():
        ends = np.r_[1, corner.expected_return, np.zeros(8), np.full(8, -0.4)]
        best = quadprog.solve_qp(covariance, np.zeros(8), rows, ends, meq=2)[0]
        assert corner.volatility == pytest.approx(np.sqrt(best @ covariance @ best), rel=1e-8)
