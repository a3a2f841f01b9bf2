"""Runs that the first release stored up to 2018-06-15, with side files aligned its own way."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from thetafolio.backtest import BacktestError, load, run
from thetafolio.backtest._store.fingerprints import Fingerprint, _encode, data_changes


@pytest.fixture(autouse=True)
def in_release(tmp_path, monkeypatch):
    with zipfile.ZipFile(Path(__file__).with_name("0e47f4a-side-files.zip")) as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


def resume(name):
    return run(f"{name}.toml", out=name, resume=True, report=False)


@pytest.mark.parametrize("name", ["gaps", "starts", "ends", "weekdays", "six_days", "mondays"])
def test_it_resumes_and_says_if_its_rows_were_aligned_otherwise(name, caplog):
    stored, resumed = load(name).returns, resume(name).returns
    pd.testing.assert_series_equal(resumed[:"2018-03"], stored[:"2018-03"])
    assert resumed.index[-1].year == 2019
    assert ("less exactly" in caplog.text) == (name != "mondays")
    pd.testing.assert_series_equal(resume(name).returns, resumed)


@pytest.mark.parametrize(
    ("file", "key"),
    [("index.csv", "benchmark"), ("volumes.csv", "volumes"), ("DTB3.csv", "cash_rate")],
)
def test_a_revised_side_file_is_still_refused(file, key):
    table = pd.read_csv(file, index_col=0)
    table.loc["2017-03-31"] *= 2
    table.to_csv(file)
    with pytest.raises(BacktestError, match=f"resumed: data.{key} changed"):
        resume("ends")


@pytest.mark.parametrize("side", [0, 2])
def test_another_processors_roots_are_no_change(side):
    rates = pd.DataFrame(
        {"the rate": np.linspace(0.999, 1.004, 9)}, pd.bdate_range("2020", periods=9)
    )
    was = Fingerprint(rates - 1)
    stored = {key: _encode(getattr(was, key)) for key in ("rows", "row_hashes")}
    old = dict.fromkeys(("the data", "data.cash_rate"), stored | {"columns": was.columns})

    def changes(growth):
        inputs = {"the data": rates - 1, "data.cash_rate": growth - 1}
        return list(data_changes(old, inputs, "2021"))

    assert changes(np.nextafter(rates, side)) == []
    assert "data.cash_rate changed" in changes(rates + 1e-9)[0]
