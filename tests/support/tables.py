"""What the reader should find, by a plain loop."""

import math

import numpy as np
import pandas as pd

from thetafolio.data import read_panel


def loop_returns(prices):
    """Each price against the asset's last one."""
    returns = pd.DataFrame(np.nan, prices.index, prices.columns)
    for asset in prices:
        last = math.nan
        for date, price in prices[asset].dropna().items():
            returns.loc[date, asset], last = price / last - 1, price
    return returns.iloc[1:]


def assert_reads(source, expected, kind="prices", **options):
    found = read_panel(source, kind, **options).to_frame()
    assert sorted(found.columns) == sorted(expected.columns)
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-12, atol=1e-14)
