import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from support.tables import assert_reads, loop_returns
from thetafolio.data import DataError, read_panel

DATES = pd.DatetimeIndex(["2024-01-12", "2024-01-15", "2024-01-16"], name="Date")
PRICES = pd.DataFrame({"A": [10.0, 11, 12.1], "B": [20.0, 19, 20.9]}, DATES)
RETURNS = loop_returns(PRICES)
ROWS = "2024-01-12,10,20\n2024-01-15,11,19\n2024-01-16,12.1,20.9\n"
FOUR = "2024-01-12,10,20,1,2\n2024-01-15,11,19,1,2\n2024-01-16,12.1,20.9,1,2\n"
PAIRED = "2024-01-12,1,10,2,20\n2024-01-15,1,11,2,19\n2024-01-16,1,12.1,2,20.9\n"
LONG = "".join(f"{d:%Y-%m-%d},{a},{p}\n" for (d, a), p in PRICES.stack().items())

TWO_ASSETS = {
    "no corner": ",A,B\n" + ROWS,
    "titles": "Prices\nSource,Yahoo\nFrom,2024-01-12\nTo,2024-01-16\n\nDate,A,B\n" + ROWS,
    "units": "Date,A,B\n,USD,EUR\n" + ROWS,
    "a line that describes": "Date,A,B\nName,Alpha Inc,Beta Ltd\n" + ROWS,
    "footers": "Date,A,B\n" + ROWS + "Average,11,20\nCopyright 2024\n",
    "repeated header and rows": 2 * ("Date,A,B\n" + ROWS),
    "a second table": "Date,A,B\n" + ROWS + "\nVolumes\nDate,C,D\n2024-01-12,5,6\n",
    "spaces": "A B\n" + ROWS.replace(",", "   "),
    "yfinance": "Price,Adj Close,Adj Close,Close,Close\nTicker,A,B,A,B\nDate,,,,\n" + FOUR,
    "yfinance by ticker": "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n" + PAIRED,
    "yfinance without corners": ",Close,Close,Low,Low\n,A,B,A,B\nDate,,,,\n" + FOUR,
    "merged cells": ",A,,B,\nDates,PX_OPEN,PX_LAST,PX_OPEN,PX_LAST\n" + PAIRED,
    "Bloomberg": "Start Date,1/12/2024\n,A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST\n"
    "45303,10,20\n45305,#N/A N/A,#N/A N/A\n45306,11,19\n45307,12.1,20.9\n",
    "dates for each asset": "A,,,B,\nDate,PX_LAST,,Date,PX_LAST\n2024-01-12,10,,2024-01-16,20.9\n"
    "2024-01-15,11,,2024-01-15,19\n2024-01-16,12.1,,2024-01-12,20\n",
    "year, month and day": "No,Year,Month,Day,A,B\n1,2024,1,12,10,20\n2,2024,1,15,11,19\n"
    "3,2024,1,16,12.1,20.9\n",
    "a last row cut off": "Date,A,B\n" + ROWS + "2024-01-17,1",
    "Stooq": "<DATE>,<TICKER>,<CLOSE>\n" + LONG,
    "quantmod": "Index,A.Close,A.Adjusted,B.Close,B.Adjusted\n" + PAIRED,
    "flattened": "Date,Close_A,Close_B,Volume_A,Volume_B\n" + FOUR,
    "dates across": PRICES.T.to_csv(),
    "long": "date,Name,close\n" + LONG,
    "long under unknown words": "Tag,Papier,Wert\n" + LONG,
    "long without a header": LONG,
    "long with row numbers": PRICES.melt(ignore_index=False, var_name="tic").reset_index().to_csv(),
}


@pytest.mark.parametrize("name", TWO_ASSETS)
def test_layouts_of_two_assets(write, name):
    assert_reads(write(TWO_ASSETS[name]), RETURNS)


def test_one_asset_is_named_after_its_file_and_the_adjusted_close_is_preferred(write):
    path = write(
        "Date,Open,High,Low,Close,Adj Close,Volume\n1/12/24,1,1,1,5,10,7\n"
        "1/13/24,null,null,null,null,null,null\n1/15/24,1,1,1,5,11,7\n1/16/24,1,1,1,10,12.1,7\n",
        "A.csv",
    )
    assert_reads(path, RETURNS[["A"]])
    assert read_panel(path, field="close").returns[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize(
    "names",
    [
        ["OPEN", "LOW"],
        ["NA", "NULL"],
        ["TRUE", "0005"],
        ["DATE", "NAV"],
        ["10001", "10002"],
        ["ID", "NAME"],
        ["Low beta", "High beta"],
    ],
)
def test_any_word_can_be_a_ticker(write, names):
    prices, expected = PRICES.set_axis(names, axis=1), RETURNS.set_axis(names, axis=1)
    long = prices.melt(ignore_index=False, var_name="symbol", value_name="close")
    both = pd.concat({"Close": prices, "Open": prices + 1}, axis=1)
    for frame in (prices, prices.rename_axis(None), long, both, both.swaplevel(axis=1)):
        assert_reads(frame, expected)
        assert_reads(write(frame.to_csv()), expected)


def test_crsp_codes_are_no_numbers_and_the_delisting_return_is_compounded(write):
    path = write(
        "PERMNO,date,TICKER,PRC,RET,DLRET\n10001,20240112,A,-5,C,\n10001,20240115,A,5,0.1,\n"
        "10001,20240116,AB,5,0.2,-0.5\n10002,20240112,B,5,0.01,\n10002,20240115,B,5,-99,S\n"
        "10002,20240116,B,,,-0.3\n"
    )
    expected = pd.DataFrame({"10001": [np.nan, 0.1, -0.4], "10002": [0.01, np.nan, -0.3]}, DATES)
    assert_reads(path, expected, "returns")
    with pytest.raises(DataError, match='kind = "returns"'):
        read_panel(path)


def test_ken_french_is_in_percent_and_only_the_first_table_counts(write):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr(
            "Portfolios.CSV",
            "This file was created using the 202401 CRSP database.\r\nSome prose, with a comma.\r\n"
            "\r\n  Value Weighted\r\n,Agric,Oil  \r\n202401,   2.50, -99.99\r\n"
            "202402,  -1.00,   0.50\r\n\r\n  Equal Weighted\r\n,Agric,Oil  \r\n"
            "202401,   9.00,   9.00\r\n\r\nCopyright 2024\r\n",
        )
    path, dates = write(archive.getvalue(), "a.zip"), pd.to_datetime(["2024-01-31", "2024-02-29"])
    expected = pd.DataFrame({"Agric": [0.025, -0.01], "Oil": [np.nan, 0.005]}, dates)
    assert_reads(path, expected, "returns")
    with pytest.raises(DataError, match='kind = "returns"'):
        read_panel(path)


def test_data_frames_of_any_shape():
    zoned = PRICES.tz_localize("Asia/Tokyo")
    mixed = PRICES.set_axis([zoned.index[0], DATES[1], DATES[2].tz_localize("America/Lima")])
    stacked = PRICES.stack().rename_axis(["date", "asset"]).rename("price")
    for frame in (
        zoned,
        mixed,
        PRICES.to_period("D"),
        PRICES.reset_index(),
        PRICES.reset_index()[["B", "A", "Date"]].iloc[::-1],
        PRICES.set_axis(DATES.date),
        PRICES.astype("Float64"),
        PRICES.astype(object),
        PRICES.astype(str),
        stacked,
        stacked.reset_index().astype({"asset": "category"}),
        pd.concat({"Close": PRICES}, axis=1).reset_index(),
    ):
        before = frame.copy()
        assert_reads(frame, RETURNS)
        assert frame.equals(before)
    assert_reads(PRICES["A"], RETURNS[["A"]])


def test_parquet_keeps_periods_and_two_header_lines(tmp_path):
    for frame in (PRICES.to_period("D"), pd.concat({"Close": PRICES, "Low": PRICES - 1}, axis=1)):
        frame.to_parquet(tmp_path / "a.parquet")
        assert_reads(tmp_path / "a.parquet", RETURNS)


def test_a_folder_may_hold_other_things(write):
    write(PRICES["A"].rename("Close").to_csv(), "folder/A.csv")
    write(PRICES["B"].rename("Kurs").to_csv(sep=";", decimal=","), "folder/B.txt")
    write("notes", "folder/README.txt")
    folder = write("ticker,sector\nA,Energy\n", "folder/sectors.csv").parent
    assert_reads(folder, RETURNS)
    assert "left out sectors" in read_panel(folder).reading.notes[0]


def test_a_workbook_says_which_sheet_was_read(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        PRICES.to_excel(book, sheet_name="Old", startrow=2, startcol=1)
        PRICES.rename(columns=str.lower).to_excel(book, sheet_name="New")
    assert_reads(path, RETURNS)
    assert 'sheet = "Old"' in read_panel(path).reading.notes[0]
    assert_reads(path, RETURNS.rename(columns=str.lower), sheet="new")


def test_assets_are_chosen_before_their_cells_are_read(write):
    path = write(
        "Date,A,BRK-B,C\n2024-01-12,10,20,1\n2024-01-15,11,19,bad\n2024-01-16,12.1,20.9,0\n"
    )
    expected = RETURNS.rename(columns={"B": "BRK-B"})
    assert_reads(path, expected, assets=["a", "BRK.B"])
    assert_reads(path, expected, exclude=["C"])
    with pytest.raises(DataError, match=r"assets names BRKB.*did you mean 'BRK-B'"):
        read_panel(path, assets=["A", "BRKB"])


@pytest.mark.parametrize(
    ("text", "key", "options", "first_return"),
    [
        ("d,A\n01/02/2024,1\n01/03/2024,2\n", "date_order", {"date_order": "dmy"}, 1),
        ("d;A\n2024-01-12;500\n2024-01-15;1,000\n", "decimal", {"decimal": "."}, 1),
        ("d;A\n2024-01-12;500\n2024-01-15;1.000\n", "decimal", {"decimal": ","}, 1),
        ("d,CLOSE,XOM\n2024-01-12,1,1\n2024-01-15,2,1\n", "layout", {"layout": "wide"}, 1),
        ("d,ticker,x,y\n2024-01-12,A,1,1\n2024-01-15,A,2,3\n", "field", {"field": "Y"}, 2),
        ("d,A\n2024-01-12,-2\n2024-01-15,2\n", "units", {"units": "percent"}, -0.02),
        ("d,A\n2024-01-12,2\n2024-01-15,2%\n", "units", {"units": "percent"}, 0.02),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(write, text, key, options, first_return):
    kind = "returns" if key == "units" else "prices"
    with pytest.raises(DataError, match=f"{key} = "):
        read_panel(write(text), kind)
    assert read_panel(write(text), kind, **options).returns[0, 0] == pytest.approx(first_return)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,A,B\n" + ROWS.replace("19", "-19"), "B is -19 on 2024-01-15"),
        ("Date,A,B\n" + ROWS.replace("19", "0"), "B is 0 on 2024-01-15"),
        ("Date,A,B\n" + ROWS.replace("19", "1g"), "B is '1g' on 2024-01-15"),
        ("Date,A,B\n" + ROWS.replace("19", "1,019"), "on 2024-01-15, column 4"),
        ("Date,A,B\n" + ROWS.replace("19", '"19,5"'), "'19,5' on 2024-01-15"),
        ("Date,A,B\n" + ROWS.replace("19", '"19'), "quotation mark"),
        ("Date,A,B\n" + ROWS.replace("01-15", "01-45"), "'2024-01-45' is not a date"),
        ("Date,A,B\n" + ROWS.replace("01-15", "01-12"), "2024-01-12 is repeated.* A"),
        ("Date,A,B\n" + ROWS.replace("01-12", "01-1x"), "'2024-01-1x' is not a date"),
        ("Date,A,A\n" + ROWS, "several columns called A"),
        (ROWS, "no header"),
        ("Date,A\n2024-01-12 09:30,1\n2024-01-12 09:31,2\n2024-01-15 09:30,3\n", "intraday"),
        ("Date,Time,Close\n2024-01-12,09:30,1\n2024-01-12,09:31,2\n", "intraday"),
        ("Date,tic,Close\n2024-01-12 09:30,A,1\n2024-01-12 09:31,A,2\n", "intraday"),
        ("d,A\n13/01/2024,1\n01/15/2024,2\n", "'01/15/2024' does not fit"),
        ("<!DOCTYPE html><p>Too many requests", "web page"),
        ("", "empty"),
    ],
)
def test_a_fault_is_refused_with_its_place(write, text, message):
    with pytest.raises(DataError, match=message):
        read_panel(write(text))


def test_what_is_left_out_or_assumed_is_noted(write):
    def notes(content):
        return " ".join(read_panel(write(content)).reading.notes)

    assert notes("Date,A,B\n" + ROWS) == ""
    assert "too few cells, first on 2024-01-15" in notes("Date,A,B\n" + ROWS.replace(",19", ""))
    assert "a day early" in notes("d,A\n2024-01-11T15:00:00Z,1\n2024-01-14T15:00:00Z,1\n")
    days = (f"2024-01-{d:02},{d + 99},{d + 101},{d + 97},{d + 98 + d % 3}\n" for d in range(1, 29))
    assert 'field = "Päätös"' in notes("Päivä,Avaus,Ylin,Alin,Päätös\n" + "".join(days))
    assert "'Average'" in notes(TWO_ASSETS["footers"])
    assert "only the first was read" in notes(TWO_ASSETS["a second table"])
    assert 'encoding = "cp1252"' in notes(f"Date,Nestlé,B\n{ROWS}".encode("cp1252"))
    assert "A, a were read as different" in notes("date,tic,close\n" + LONG.replace("A,11", "a,11"))
