import gzip
import io
import subprocess
import sys
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

from support.markets import random_prices
from thetafolio.data import DataError, read_panel
from thetafolio.data._formats import sizes as _limits


def test_a_file_beyond_the_limit_is_refused_unread(write, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_BYTES", 100)
    with pytest.raises(DataError, match="the limit is"):
        read_panel(write(b"\0" * 101))


def test_a_small_file_may_not_unpack_to_a_huge_one(write, monkeypatch):
    monkeypatch.setattr(_limits, "_ALWAYS_UNPACKED", 100_000)
    content, archive = b"0" * 1_000_000, io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("a.csv", content)
    for raw in (archive.getvalue(), gzip.compress(content)):
        with pytest.raises(DataError, match="unpacks to more than"):
            read_panel(write(raw))


def test_too_many_columns(write):
    with pytest.raises(DataError, match="100,000 columns"):
        read_panel(write("date" + ",a" * 100_001 + "\n2024-01-12,1\n"))


def test_a_long_table_that_would_spread_too_far():
    dates = pd.date_range("1950-01-01", periods=25_000)
    frame = pd.DataFrame({"date": dates, "asset": [f"A{i}" for i in range(25_000)], "close": 1.0})
    with pytest.raises(DataError, match="25,000 rows by 25,000 columns"):
        read_panel(frame)


def test_a_stray_cell_far_out_in_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ100000"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(DataError, match="100,000 rows by 702 columns"):
        read_panel(tmp_path / "a.xlsx")


def test_a_panel_is_in_memory_about_once():
    prices = random_prices(bars=4000, assets=2000, untidy=True)
    tracemalloc.start()
    panel = read_panel(prices)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * panel.returns.nbytes


def test_a_plain_file_loads_no_library_that_it_does_not_need(write):
    script = (
        "import sys; from thetafolio.data import read_panel; read_panel(sys.argv[1]);"
        "print({'python_calamine', 'charset_normalizer', 'numba', 'scipy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write(random_prices().to_csv())]
    assert subprocess.check_output(command, text=True).strip() == "set()"
