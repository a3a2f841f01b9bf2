import numpy as np
import pandas as pd
import pytest

from support.markets import random_prices
from support.tables import assert_reads, loop_returns
from thetafolio.data import read_panel
from thetafolio.data._calendar import periods_per_year
from thetafolio.data._checks import short_warnings
from thetafolio.data._timeline import Timeline

HOLIDAYS = pd.to_datetime(["2024-01-15", "2024-02-19", "2024-03-29"])


def stocks_and_coins(stocks=2, coins=1):
    days = pd.date_range("2024-01-02", "2024-04-30")
    prices = random_prices(bars=len(days), assets=stocks + coins).set_axis(days)
    prices.iloc[(days.day_of_week > 4) | days.isin(HOLIDAYS), :stocks] = np.nan
    return prices


@pytest.mark.parametrize(("stocks", "coins"), [(3, 1), (1, 5)])
def test_a_coin_does_not_give_stocks_weekends(stocks, coins):
    prices = stocks_and_coins(stocks, coins)
    expected = loop_returns(prices.dropna())
    assert_reads(prices, expected)
    assert_reads(loop_returns(prices), expected, "returns")
    assert_reads(prices, loop_returns(prices), calendar="all")
    panel = read_panel(prices)
    assert periods_per_year(panel.dates) == 252
    assert ['calendar = "all"' in line for line in short_warnings(panel)] == [True]


def test_coins_alone_keep_their_weekends_when_one_pauses_or_ends():
    prices = stocks_and_coins(0, 3)
    prices.iloc[30:40, 0] = prices.iloc[60:, 1] = np.nan
    assert_reads(prices, loop_returns(prices))
    assert periods_per_year(read_panel(prices).dates) == 365
    assert periods_per_year(read_panel(prices, calendar="weekdays").dates) == 252


def test_a_market_open_from_sunday_to_thursday_keeps_its_sundays():
    days = pd.bdate_range("2024-01-02", periods=60, freq="C", weekmask="Sun Mon Tue Wed Thu")
    prices = random_prices(bars=60, assets=3).set_axis(days)
    prices.iloc[20:26, 0] = np.nan
    assert_reads(prices, loop_returns(prices))


def test_empty_rows_are_holidays():
    prices = stocks_and_coins(3, 0)
    assert_reads(prices, loop_returns(prices.dropna()))


def test_two_markets_keep_their_own_holidays(write):
    prices = random_prices(bars=120, assets=2)
    prices.iloc[[10, 50, 51], 0] = prices.iloc[[30, 80], 1] = np.nan
    for asset in prices:
        folder = write(prices[asset].dropna().rename("Close").to_csv(), f"f/{asset}.csv").parent
    assert_reads(folder, loop_returns(prices))
    assert short_warnings(read_panel(folder)) == []
    assert_reads(folder, loop_returns(prices.dropna()), calendar="common")


@pytest.mark.parametrize("calendar", [None, "common", "weekdays"])
def test_later_rows_never_change_earlier_returns(calendar):
    prices = stocks_and_coins(2, 2)
    prices.iloc[:20, :2] = prices.iloc[90:, :2] = prices.iloc[45:48, 2] = np.nan
    whole = read_panel(prices, calendar=calendar).to_frame()
    for rows in range(3, len(prices), 2):
        cut = read_panel(prices[:rows], calendar=calendar).to_frame()
        pd.testing.assert_frame_equal(cut, whole[: prices.index[rows - 1]], check_exact=True)


def test_a_gap_or_a_late_listing_is_no_zero_and_costs_the_others_nothing():
    prices = random_prices(bars=300, assets=300)
    prices.iloc[:250, 0] = prices.iloc[100:290, 1] = prices.iloc[200:, 2] = np.nan
    returns = read_panel(prices).to_frame()  # several blocks of rows
    np.testing.assert_array_equal(returns.iloc[:, :4], loop_returns(prices.iloc[:, :4]))
    assert returns.iloc[:, 3:].notna().all(axis=None)


@pytest.mark.parametrize(("rule", "count"), [("W-FRI", 52), ("W-SUN", 52), ("ME", 12), ("QE", 4)])
def test_slower_data_keep_their_frequency_and_their_weekend_dates(rule, count):
    prices = random_prices(bars=60, assets=4, untidy=True)
    prices.index = pd.date_range("2001-01-01", periods=60, freq=rule)
    assert_reads(prices, loop_returns(prices))
    assert periods_per_year(read_panel(prices).dates) == count


def test_a_month_that_ends_on_a_weekend_has_its_last_bar():
    dates = pd.bdate_range("2024-03-01", "2024-04-10")
    assert dates[Timeline(dates).schedule(0, "month")[1]] == pd.Timestamp("2024-03-29")


def test_zoned_and_plain_dates_align_on_the_calendar_date(write):
    write("Date,Close\n2022-03-25 00:00:00+00:00,1\n2022-03-28 00:00:00+01:00,2\n", "f/A.csv")
    panel = read_panel(write("Date,Close\n2022-03-25,1\n2022-03-28,3\n", "f/B.csv").parent)
    assert (list(panel.dates), panel.returns.tolist()) == ([pd.Timestamp("2022-03-28")], [[1, 2]])
