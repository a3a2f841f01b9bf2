import numpy as np
import pytest

from support.markets import random_prices
from thetafolio.data import read_panel
from thetafolio.data._checks import examine, short_warnings


def test_a_sound_panel_gives_no_warning():
    assert short_warnings(read_panel(random_prices(bars=2000))) == []


def test_each_fault_is_found_with_its_asset_and_date():
    prices = random_prices(bars=400)
    prices.iloc[50:, 0] *= 100
    prices.iloc[60:, 1] /= 4
    prices.iloc[70:90, 2] = prices.iloc[69, 2]
    prices.iloc[100:120, 3] = prices.iloc[301:, 4] = prices.iloc[3:-2:4, 5] = np.nan
    prices.iloc[260:301, 4] = prices.iloc[259, 4] + 0.01 * (np.arange(41) % 2)
    prices["A6"] = np.nan
    panel, days = read_panel(prices), prices.index.strftime("%Y-%m-%d")
    assert [(one.kind, one.asset, one.date) for one in examine(panel)[1]] == [
        ("100-fold flip", "A0", days[50]),
        ("likely split", "A1", days[60]),
        ("pinned", "A4", days[300]),
        ("stale", "A2", days[70]),
        ("gap", "A3", days[100]),
        ("sparse", "A5", days[3]),
        ("no data", "A6", ""),
    ]
    assert len(short_warnings(panel)) == 7
    assert panel.returns[49, 0] > 90  # never repaired


@pytest.mark.parametrize(
    ("change", "kind", "advice"),
    [
        (lambda prices: prices, "returns", 'kind = "prices"'),
        (lambda prices: (100 * prices.pct_change()).clip(-1), "returns", 'units = "percent"'),
        (lambda prices: prices.pct_change().abs(), "prices", 'kind = "returns"'),
        (lambda prices: prices.drop(prices.index[70:100]), "prices", "no row between"),
        (lambda p: p.drop(p.index[:400][np.arange(400) % 5 > 0]), "prices", "begin with 52 bars"),
    ],
)
def test_a_fault_of_the_whole_panel(change, kind, advice):
    (warning,) = short_warnings(read_panel(change(random_prices(bars=500)), kind))
    assert advice in warning


def test_survivorship_is_suspected_only_when_no_series_ends():
    prices = random_prices(bars=1000, assets=30)
    assert "survivorship" in short_warnings(read_panel(prices))[0]
    prices.iloc[500:, 0] = np.nan
    assert short_warnings(read_panel(prices)) == []
