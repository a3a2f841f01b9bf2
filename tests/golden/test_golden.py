"""Today's answers against those that a release gave, and its stored results opened and resumed."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.golden import COMMANDS, RUNS, run_arguments, succeed
from support.markets import assert_same_figures
from thetafolio.backtest import load, report

# Rounding noise, and the path that a solver took to its answer.
NOT_ANSWERS = ["kkt_residual", "iterations"]
# The release accrued interest and borrow fees by the bar, and not by the day.
CORRECTED = {"interest", "fees"}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with zipfile.ZipFile(Path(__file__).with_name("0e47f4a.zip")) as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(autouse=True)
def in_release(release, monkeypatch):
    monkeypatch.chdir(release)


def assert_same_table(new, old):
    """A table may have gained columns."""
    read = pd.read_csv if old.suffix == ".csv" else pd.read_parquet
    expected = read(old).drop(columns=NOT_ANSWERS, errors="ignore")
    found = read(new)[expected.columns]
    for table in (expected, found):
        for column in {"theta", "loadings"} & set(table):  # a factor's sign is arbitrary
            table[column] = [np.nan if x is None else np.linalg.norm(x) for x in table[column]]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-9, obj=str(old))


def assert_same_folder(new, old):
    tables = list(old.rglob("*.parquet"))
    assert tables
    for table in tables:
        assert_same_table(new / table.relative_to(old), table)
    for file in old.rglob("metrics.json"):
        expected = json.loads(file.read_bytes())
        found = json.loads((new / file.relative_to(old)).read_bytes())
        assert_same_figures({key: found[key] for key in expected}, expected)


@pytest.mark.parametrize("name", [name for name in RUNS if name not in CORRECTED])
def test_a_run_gives_the_same_tables(name, tmp_path):
    succeed(*run_arguments(name, tmp_path))
    assert_same_folder(tmp_path, Path("golden", name))


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_resumes_on_more_data(name, tmp_path):
    folder = shutil.copytree(Path("shorter", name), tmp_path / name)
    assert load(folder).returns.index[-1] == pd.Timestamp("2020-06-01")
    succeed(*run_arguments(name, folder, "--resume"))
    if name not in CORRECTED:
        assert_same_folder(folder, Path("golden", name))
    stored, resumed = (load(path).returns for path in (Path("shorter", name), folder))
    pd.testing.assert_series_equal(resumed[:"2020-05-01"], stored[:"2020-05-01"])
    assert resumed.index.equals(load(Path("golden", name)).returns.index)


def test_stored_runs_can_be_reported_on(tmp_path):
    for folders in (["gaps"], ["max_sharpe"], ["benchmark", "risk_parity", "volatility_target"]):
        page = report([Path("golden", name) for name in folders], tmp_path / "report.html")
        assert "Sharpe ratio" in page.read_text("utf-8")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_gives_the_same_tables(command, tmp_path):
    succeed(*(word.format(tmp_path) for word in COMMANDS[command].split()))
    (old,) = Path("golden").glob(f"{command}*")
    (assert_same_folder if old.is_dir() else assert_same_table)(tmp_path / old.name, old)


@pytest.mark.parametrize("stored", ["shorter", "golden"])
def test_a_stored_sweep_resumes(stored, tmp_path):
    shutil.copytree(Path(stored, "sweep"), tmp_path / "sweep")
    succeed(*(word.format(tmp_path) for word in COMMANDS["sweep"].split()), "--resume")
    assert_same_folder(tmp_path / "sweep", Path("golden", "sweep"))
