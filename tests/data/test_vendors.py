"""Price files in the shapes that vendors give them."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from thetafolio.data import DataError, read_panel
from thetafolio.data.internal import read_by_asset, read_dated

FILES = Path(__file__).parents[1] / "files"
BLOOMBERG = [100.5, 101.5, 100.9, 102.5]


@pytest.mark.parametrize(
    ("name", "last_day", "prices"),
    [
        ("bloomberg_fields.csv", "2024-01-18", [BLOOMBERG, [50.1, 50.6, np.nan, 50.2]]),
        ("bloomberg_blocks.csv", "2024-01-18", [BLOOMBERG, [50.1, 50.6, 50.4, 50.2]]),
        ("naver_no_flat_day.csv", "2025-01-20", [[50000, 50600, 50100, 50500]]),
        ("akshare.csv", "2024-01-18", [[10.1, 10, 10.3, 10.2]]),
        ("nikkei_cp932.csv", "2024-01-18", [[30100.1, 30000.5, 30300.25, 30200.75]]),
        ("msci_directory_order.xls", "2024-04-30", [[100, 102, 101, 104]]),
        ("datastream_error.csv", "2024-01-18", [BLOOMBERG, [2000.1, 2010.1, np.nan, 2030.1]]),
        ("binance_klines.csv", "2025-01-05", [[101, 103, 102, 102.5, 103.5]]),
    ],
)
def test_the_closes_are_found(name, last_day, prices):
    table = read_dated(FILES / f"prices_{name}", "prices")
    np.testing.assert_array_equal(table.T, prices)
    assert table.index[-1] == pd.Timestamp(last_day)


@pytest.mark.parametrize("name", ["fields", "blocks"])
@pytest.mark.parametrize("field", [None, "PX_LAST", "CUR_MKT_CAP"])
def test_bloomberg_keeps_every_asset_whichever_field_is_read(name, field):
    panel = read_panel(FILES / f"prices_bloomberg_{name}.csv", field=field)
    assert list(panel.assets) == ["AAA UN Equity", "BBB UW Equity"]


def test_a_series_that_failed_is_left_out_and_the_others_keep_their_own_dates(write):
    assert "INVALID CODE" in read_panel(FILES / "prices_datastream_error.csv").reading.notes[0]
    path = write(
        "A,,BAD,,B,\nDate,PX_LAST,Date,PX_LAST,Date,PX_LAST\n"
        "2024-01-12,10,#N/A Invalid Security,,2024-01-15,20\n2024-01-15,11,,,2024-01-16,21\n"
    )
    table = read_dated(path, "prices")
    np.testing.assert_array_equal(table[["A", "B"]].T, [[10, 11, np.nan], [np.nan, 20, 21]])
    assert "left out BAD" in table.attrs["notes"][0]


def test_bloombergs_period_does_not_name_the_asset(write):
    titles = "Security,AAA US Equity\nStart Date,1/12/2024\nEnd Date,\nPeriod,D\nCurrency,USD\n"
    path = write(f"{titles}Date,PX_LAST,PX_VOLUME\n1/16/2024,11,5\n1/12/2024,10,5\n", "AAA.csv")
    assert read_dated(path, "prices").to_dict("list") == {"AAA": [10, 11]}


def test_a_named_field_that_comes_twice_is_refused(write):
    with pytest.raises(DataError, match="several columns called PX_LAST"):
        read_panel(write("Date,PX_LAST,PX_LAST\n2024-01-12,1,2\n2024-01-15,1,2\n"), field="PX_LAST")


def test_datastreams_fields_of_one_asset_get_a_warning(write):
    path = write("Code,A(RI),A(MV),B(RI)\n2024-01-12,1,2,3\n2024-01-15,2,3,4\n")
    assert read_panel(path).reading.notes[0].count("A(RI), A(MV) were read as different") == 1


def test_shillers_tenth_is_october():
    months = read_dated(FILES / "prices_shiller.csv")["P"].index
    assert list(months) == list(pd.date_range("1990-08-31", periods=6, freq="ME"))


def bars(seed, days):
    """Open, high, low and close of a walk with 20 steps a day, of which 4 pass overnight."""
    steps = np.random.default_rng(seed).normal(0, 0.004, days * 20)
    path = 50 * np.exp(steps.cumsum()).reshape(days, 20)[:, 4:]
    prices = np.column_stack([path[:, 0], path.max(1), path.min(1), path[:, -1]])
    return pd.DataFrame(prices, pd.bdate_range("2020-01-01", periods=days)).round(2)


@pytest.mark.parametrize("seed", range(12))
def test_the_close_is_told_by_its_numbers_in_any_language_and_order(write, seed):
    frame = bars(seed, 120).set_axis(["Avaus", "Ylin", "Alin", "Loppu"], axis=1).assign(Vaihto=9e5)
    mixed = frame.sample(frac=1, axis=1, random_state=seed).iloc[:: (-1) ** seed]
    table = read_dated(write(mixed.to_csv(sep=";", decimal=","), "NOKIA.csv"), "prices")
    assert table.to_dict("list") == {"NOKIA": frame["Loppu"].tolist()}
    assert 'field = "Loppu"' in table.attrs["notes"][0]


@pytest.mark.parametrize("always_rises", [False, True])
def test_columns_that_may_be_fields_get_a_warning_if_the_numbers_cannot_tell(write, always_rises):
    frame = bars(0, 60 if always_rises else 8)
    if always_rises:
        frame = pd.DataFrame(np.outer(frame[3], [0.995, 1.01, 0.99, 1]), frame.index)
    path = write(frame.set_axis(["Deschidere", "Maxim", "Minim", "Inchidere"], axis=1).to_csv())
    assert 'field = "Inchidere"' in read_panel(path).reading.notes[0]
    assert len(read_panel(path, field="Inchidere").assets) == 1


@pytest.mark.parametrize("shared", [0, 0.9, 0.999])
def test_assets_that_start_together_are_not_taken_for_fields(shared):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        moves = shared**0.5 * rng.normal(size=(22, 1))
        moves = moves + (1 - shared) ** 0.5 * rng.normal(size=(22, 8))
        prices = pd.DataFrame(100 + moves.cumsum(0), pd.bdate_range("2020-01-01", periods=22))
        assert len(read_panel(prices.add_prefix("Fund ")).assets) == 8


@pytest.mark.parametrize(
    ("header", "remedy"),
    [
        ("PERMNO,DlyCalDt,DlyClose,DlyRet", 'kind = "returns"'),
        ("PERMNO,date,PRC,VOL", 'field = "PRC"'),
        ("PERMNO,date,Unadjusted Close,VOL", 'field = "Unadjusted Close"'),
        ("gvkey,datadate,prccd,ajexdi", 'field = "prccd"'),
    ],
)
def test_unadjusted_prices_are_refused_as_such(write, header, remedy):
    path = write(f"{header}\n10001,2024-01-12,50,0\n10001,2024-01-15,40,0\n")
    with pytest.raises(DataError, match=f"unadjusted.*{remedy}"):
        read_panel(path)
    key, value = remedy.replace('"', "").split(" = ")
    expected = 0 if key == "kind" else -0.2
    assert read_panel(path, **{key: value}).returns[-1, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("columns", "cells", "is_missing"),
    [
        ("DLRET,DLSTCD", "S,574", True),
        ("DLRET,DLSTCD", "-55,574", True),
        ("DLRET,x", "S,", True),
        ("x,DLSTCD", ",574", True),
        ("DLRET,DLSTCD", "-0.5,574", False),
        ("DLRET,DLSTCD", "A,100", False),
    ],
)
def test_a_delisting_without_its_return_is_noted(write, columns, cells, is_missing):
    path = write(f"PERMNO,date,RET,{columns}\n7,20240112,0.1,,\n7,20240115,0.1,{cells}\n")
    notes = " ".join(read_panel(path, "returns").reading.notes)
    assert ("last return is missing at the delisting of 7 on 2024-01-15" in notes) == is_missing


def test_serial_dates_count_from_1904_if_the_workbook_does(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    serial = (pd.Timestamp("2024-01-15") - pd.Timestamp("1904-01-01")).days
    for row in (["Date", "A"], [serial, 1], [serial + 1, 2]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert read_panel(tmp_path / "a.xlsx").dates[0] == pd.Timestamp("2024-01-16")


@pytest.mark.parametrize(
    ("header", "row", "assets"),
    [
        (",A,B\nDates,#NAME?,#NAME?", "2024-01-{day},{close},7", "A B"),
        (",A,B\nDates,PX_LAST,PX_LAST\n#NAME?,9,7", "2024-01-{day},{close},7", "A B"),
        (
            "date,security,field,value",
            "2024-01-{day},A,PX_VOLUME,5\n2024-01-{day},A,PX_LAST,{close}\n2024-01-{day},B,PX_LAST,7",
            "A B",
        ),
        ("Date,Close,AdjustmentClose", "2024-01-{day},7,{close}", "table"),
        ("Date,Close,Unadjusted Close", "2024-01-{day},{close},7", "table"),
        ("Date,PX_LAST,PX_BID", "2024-01-{day},{close},7", "table"),
        ("Date,Last Price,Volume,SMAVG (15)", "2024-01-{day},{close},7,7", "table"),
        ('As of:,"Jan 19, 2024"\nEffective date ,SPX', "2024-01-{day},{close}", "SPX"),
        (
            "As Of,NAV per Share,Ex-Dividends,Shares Outstanding",
            "2024-01-{day},{close},,7",
            "table",
        ),
        ("date,1. open,4. close,5. adjusted close", "2024-01-{day},7,7,{close}", "table"),
        ("Fecha,Cierre*,Cierre ajus.**", "{day}/01/2024,7,{close}", "table"),
        ("Datum,Schluss*,Ber. Schluss**", "{day}.01.2024,7,{close}", "table"),
        ("date,ouv,haut,bas,clot,vol", "{day}/01/2024,7,7,7,{close},7", "table"),
        (
            "Date,Open Price,High Price,Low Price,Close Price,A,B",
            "{day}/01/2024,7,7,7,{close},7,7",
            "table",
        ),
        ("날짜,종가,오픈,고가,저가", "2024년 01월 {day}일,{close},7,7,7", "table"),
        ("日期,開盤價,收盤價", "113/01/{day},7,{close}", "table"),
        ("Дата,Цена", "{day} янв. 2024 г.,{close}", "table"),
        ("Stkcd,Trddt,Opnprc,Clsprc", "01,2024-01-{day},7,{close}\n02,2024-01-{day},7,7", "01 02"),
    ],
)
def test_more_vendors(write, header, row, assets):
    rows = [row.format(day=day, close=close) for day, close in ((15, 10.5), (16, 11.5))]
    table = read_dated(write("\n".join([header, *rows])), "prices")
    assert list(table.columns) == assets.split()
    assert table.iloc[:, 0].rename(lambda day: f"{day:%F}").to_dict() == {
        "2024-01-15": 10.5,
        "2024-01-16": 11.5,
    }


def test_a_column_of_fields_can_be_chosen_from(write):
    rows = [f"2024-01-{d},A,{f}" for d in (15, 16) for f in (f"PX_LAST,{d}", f"PX_VOLUME,{9 * d}")]
    path = write("\n".join(["date,ticker,field,value", *rows]))
    assert read_dated(path, "volume")["A"].tolist() == [135, 144]
    with pytest.raises(DataError, match="PX_LAST, PX_VOLUME"):
        read_panel(path, field="PE_RATIO")


@pytest.mark.parametrize(
    "text",
    [
        "Issuer Ticker,Name,Weight (%),Price\nAAA,A inc,60.0,1\nBBB,B inc,40.0,1\n",
        'Emittententicker,Name,Gewichtung (%),Kurs\nAAA,A,"60,00",1\nBBB,B,"40,00",1\n',
        "HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE\nA,AAA,60.0%,5\nB,BBB,40.0%,5\n",
    ],
)
def test_funds_lists_of_holdings(write, text):
    assert read_by_asset(write(text), "weight")["weight"].to_dict() == {"AAA": 0.6, "BBB": 0.4}


def test_a_dated_list_of_holdings_reports_its_row_without_a_ticker(write):
    rows = [f"2024-01-16,ARKK,{row}" for row in ("A,AAA,5,60%", "B,BBB,5,39%", "CASH FUND,,5,1%")]
    path = write("\n".join(["date,fund,company,ticker,shares,weight (%)", *rows]))
    table = read_dated(path, "weight")
    assert table.iloc[0].to_dict() == pytest.approx({"AAA": 0.6, "BBB": 0.39})
    assert "with a weight of 0.01 on 2024-01-16" in table.attrs["notes"][0]
