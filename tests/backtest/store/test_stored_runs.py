"""Runs that releases have stored. They are never edited, and every later version must open them."""

from pathlib import Path

import pandas as pd
import pytest

from thetafolio.backtest import load, report

STORED = Path(__file__).parents[1] / "stored"


def test_format_1_opens_whole():
    result = load(STORED / "format-1")
    rows = {"returns": 69, "weights": 22, "trades": 23, "rebalances": 7, "events": 10}
    for name, count in (rows | {"assets": 6, "risk": 5}).items():
        written = pd.read_parquet(STORED / "format-1" / f"{name}.parquet")
        assert len(written) == count
        pd.testing.assert_frame_equal(result.table(name)[written.columns], written)
    assert result.returns.index[[0, -1]].strftime("%F").tolist() == ["2020-01-30", "2020-05-05"]
    assert (1 + result.returns).prod() == pytest.approx(0.867680485999424, rel=1e-13)
    assert result.weights["A3"].iloc[-1] == 0.3592787074252587
    assert result.metrics["sharpe"] == -3.4953403626908073
    assert result.info["config"]["estimator"]["factors"] == 2


def test_format_1_can_be_reported_on(tmp_path):
    assert "Stored" in report(STORED / "format-1", tmp_path / "report.html").read_text("utf-8")
