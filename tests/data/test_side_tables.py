import csv
import io

import numpy as np
import pandas as pd
import pytest

from thetafolio.data import DataError
from thetafolio.data._cells.names import match_assets
from thetafolio.data._cells.options import ReadOptions
from thetafolio.data._readers import side_tables as side
from thetafolio.data._readers.rates import read_rates
from thetafolio.data._writing import csv_text


@pytest.mark.parametrize(
    "text",
    [
        "NA,Banks\n0005,Banks\n0005,Asia\nX,\n",
        "Sectors\n\nticker;sector\nNA;Banks\n0005;banks\n0005;Asia\nX;#N/A\n",
        "Name,GICS Sector,Symbol\nNational,Banks,NA\nHSBC,Banks,0005\nHSBC,Asia,0005\n",
        ",asset,group\n0,NA,Banks\n1,0005,Banks\n2,0005,Asia\n",
        ",0\nNA,Banks\n0005,Banks\n0005,Asia\n",
    ],
)
def test_groups(write, text):
    rows = side.read_groups(write(text)).to_numpy().tolist()
    assert rows == [["NA", "Banks"], ["0005", "Banks"], ["0005", "Asia"]]


@pytest.mark.parametrize(
    "text",
    [
        "ticker,start_date,end_date\nA,2000-06-05,\nB,,2017-06-19\n",
        "End;Symbol;Start\n31.12.9999;A;05.06.2000\n19.06.2017;B;\n",
        "A,20000605,\nB,,20170619\n",
    ],
)
def test_membership(write, text):
    assert side.read_membership(write(text)).to_numpy().tolist() == [
        ["A", pd.Timestamp("2000-06-05"), pd.NaT],
        ["B", pd.NaT, pd.Timestamp("2017-06-19")],
    ]


@pytest.mark.parametrize(
    "text",
    [
        "observation_date,ANY\n2021-01-04,0.09\n2021-01-05,\n2021-01-06,0.08\n",
        "DATE,DGS3MO\n2021-01-04,0.09\n2021-01-05,.\n2021-01-06,0.08\n",
        "date,rate\n2021-01-04,0.09%\n2021-01-06,0.08%\n",
        "date,Rate (%)\n2021-01-04,0.09\n2021-01-06,0.08\n",
        "date,rate\n2021-01-04,0.0009\n2021-01-06,0.0008\n",
    ],
)
def test_rates_are_annual_decimals(write, text):
    np.testing.assert_allclose(read_rates(write(text)), [0.0009, 0.0008])


def test_ken_french_rates_are_for_one_period(write):
    text = (
        "This file was created using the CRSP database.\n,Mkt-RF,RF\n202401,1,0.5\n202402,2,0.4\n"
    )
    np.testing.assert_allclose(read_rates(write(text)), [1.005**12 - 1, 1.004**12 - 1])


def test_plain_rates_are_never_misread_in_silence(tmp_path):
    def read(values, **options):
        days = pd.bdate_range("2021-01-04", periods=len(values))
        pd.DataFrame({"rate": values}, days).to_parquet(tmp_path / "r.parquet")
        return read_rates(tmp_path / "r.parquet", ReadOptions(**options))

    for percent in ([5.25, 5.3], [0.3, 0.3], [0.05, 0.04, 0.06, 0.05, 0.03]):
        with pytest.raises(DataError, match=r'path = "r\.parquet", units = "percent"'):
            read(percent)
        np.testing.assert_allclose(100 * read(percent, units="percent"), percent)
    assert "0.05 is 5%" in read([0.05, 0.05]).attrs["notes"][0]
    assert read([0.3, 0.3], units="decimal").attrs["notes"] == []


def test_dated_values_are_as_written(write):
    path = write("Date,Close,Adj Close,Volume\n2024-01-12,10,9,1.5M\n2024-01-15,11,-1,0\n", "A.csv")
    assert side.read_dated(path)["A"].tolist() == [9, -1]
    assert side.read_dated(path, "volume")["A"].tolist() == [1.5e6, 0]
    assert side.read_dated(path, "close", ReadOptions(field="Adj Close"))["A"].tolist() == [10, 11]
    for header in ("Adj Close", "A"):
        path = write(f"Date,{header}\n2024-01-12,9\n", "A.csv")
        assert side.read_dated(path, "close")["A"].tolist() == [9]
        assert side.is_dated(path)
    with pytest.raises(DataError, match="field"):
        side.read_dated(write("Date,Close\n2024-01-12,9\n"), "volume")


@pytest.mark.parametrize(
    "text",
    [
        "NA,1200\n1925,-3\n",
        "1925,-3\nNA,1200\n",
        'Account,12345\nAs of,2024-01-12\n\nSymbol,Last,QTY\nNA,$5.50,"1,200"\n1925,$7,(3)\n',
        "Stück;Ticker\n1.200,0;NA\n-3;1925\n1.197;Total\n",
        "Papier,Anzahl\nNA,1200\n1925,-3\n",
    ],
)
def test_holdings(write, text):
    path = write(text)
    assert side.read_by_asset(path, "shares")["shares"].to_dict() == {"NA": 1200, "1925": -3}
    assert not side.is_dated(path)


def test_a_first_row_is_not_lost_in_silence(write):
    assert side.read_groups(write("COIN,Financials\nA,Health\n"))["asset"].tolist() == ["COIN", "A"]
    (note,) = side.read_by_asset(write("A,ten\nB,2\n"), "shares").attrs["notes"]
    assert "A, ten was read as a header" in note


def test_tables_by_asset(write):
    table = side.read_by_asset(write("asset,name,beta,size\nA,Alpha,1.1,\nB,Beta,0.9,2%\n"))
    np.testing.assert_array_equal(table[["beta", "size"]], [[1.1, np.nan], [0.9, 0.02]])
    assert side.read_by_asset(write("asset,shares\n"), "shares").shape == (0, 1)
    assert side.read_by_asset(write("asset,Weight (%)\nA,25\n"), "weight").iloc[0, 0] == 0.25
    assert not side.is_dated(write("asset,weight\n10001,0.5\n10002,0.5\n"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,shares\nA,1\nA,2\n", "several rows for A"),
        ("asset,price\nA,1\n", "which column holds the shares"),
        ("asset,shares\nA,1\nB,ten\n", "'ten' for B"),
        ("asset,shares\nA,ten\nB,2\n", "'ten' for A"),
        ("asset,shares\nA,1,200\n", "more cells than the header"),
        ('asset,shares\nA,"1,200"\n', "decimal = "),
    ],
)
def test_faulty_holdings(write, text, message):
    with pytest.raises(DataError, match=message):
        side.read_by_asset(write(text), "shares")


def test_names_match_loosely_only_where_that_is_unambiguous():
    assets = ["BRK-B", "aapl", "TpC", "TPC", "X"]
    found = match_assets(["BRK.B", "AAPL", "TPC", "tpc", "Y", "BRK.B"], assets)
    assert found.tolist() == [0, 1, 3, -1, -1, 0]
    assert match_assets(["X", "x"], assets).tolist() == [4, -1]


def test_a_share_class_may_lack_its_mark_but_an_exchange_may_not():
    assets = ["BRK-B", "BFB", "BP.L", "AB", "A-B"]
    assert match_assets(["BRKB", "BF.B", "BPL", "ab"], assets).tolist() == [0, 1, -1, 3]
    assert match_assets(["BRKB", "BRK-B"], assets).tolist() == [-1, 0]


def test_crsp_names_the_last_day_of_a_membership(write):
    path = write("permno,mbrstartdt,mbrenddt\n10001,2000-06-05,2017-06-16\n")
    assert side.read_membership(path)["end"].tolist() == [pd.Timestamp("2017-06-17")]


def test_a_funds_repeated_and_nameless_rows_are_reported_with_their_weight(write):
    path = write("Ticker,Name,Weight (%)\nA,Alpha,50\nB,Beta,30\nA,Alpha new,5\n,Futures,15\n")
    table = side.read_by_asset(path, "weight")
    assert table["weight"].to_dict() == pytest.approx({"A": 0.55, "B": 0.3})
    summed, nameless = table.attrs["notes"]
    assert ("A (55.00%)" in summed, "Futures (15.00%)" in nameless) == (True, True)


def test_written_text_is_no_formula_and_reads_back(write):
    names = ["=1+1", "+A", "-B", "@SUM(A1)", "'=C", "'plain", 'a,"b";=c', "NA", "0005"]
    frame = pd.DataFrame({"=shares": -1.5 * np.arange(1, 10)}, pd.Index(names, name="asset"))
    text = csv_text(frame)
    header, *rows = csv.reader(io.StringIO(text))
    assert not any(cell[0] in "=+-@" for cell in [*header, *(row[0] for row in rows)])
    assert [float(row[1]) for row in rows] == frame["=shares"].tolist()
    pd.testing.assert_frame_equal(side.read_by_asset(write(text)), frame)
    wide = frame.T.set_axis(pd.to_datetime(["2024-01-12"]))
    assert list(side.read_dated(write(csv_text(wide)))) == names
