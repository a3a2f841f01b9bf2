"""What a notebook and Python's prompt show."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from support.markets import random_prices
from thetafolio.backtest import orders, run, sweep
from thetafolio.optimizers import min_risk, min_variance, risk_parity
from thetafolio.strategies import Strategy

PRICES = random_prices().rename(columns={"A0": "<b>A0"})
STRATEGY = Strategy(window={"length": 30}, optimizer="equal_weight", costs={"bps": 10})


def shown(thing):
    """The text, after a check that the HTML has the same words and no tag of the user's."""
    markup = thing._repr_html_()
    assert "<b>" not in markup
    words = html.unescape(re.sub("<[^>]*>|What to distrust", " ", markup)).split()
    assert sorted(words) == sorted(repr(thing).split())
    return " ".join(repr(thing).split())


def test_a_solution_shows_its_figures_and_weights():
    covariance = pd.DataFrame(np.diag([0.04, 0.01]), ["<b>x", "y"], ["<b>x", "y"])
    text = shown(min_variance(covariance))
    assert "Volatility 8.944%" in text  # √0.008
    assert "y 80.00% <b>x 20.00%" in text
    text = shown(risk_parity(covariance, upper=0.6))
    assert "Budgets met no" in text
    assert "y 60.00% 36.00% 50.00%" in text
    assert "Risk 0.500%" in shown(min_risk([[-0.02, 0.01], [0.02, -0.03]], "worst"))


def test_a_large_solution_shows_its_largest_weights():
    text = shown(min_variance(np.diag(np.arange(400.0, 0, -1))))
    assert "Weight 399 " in text
    assert "400 of 400" in text
    assert len(text) < 500


def test_orders_show_each_trade_or_why_there_is_none():
    plan = orders(STRATEGY, PRICES, holdings={}, cash=10_000)
    text = shown(plan)
    for order in plan.trades.itertuples():
        assert f"buy {order.asset} +{order.shares:.0f} {order.price:.2f}" in text
    assert f"Cash left: {plan.cash:.2f}" in text
    assert "No orders: " in shown(orders(STRATEGY, PRICES, holdings={}, cash=1))


def test_a_sweep_shows_its_leaders_and_its_failures(tmp_path):
    grid = {"costs.bps": [50, 0], "constraints.max_weight": [0.01, 0.5]}
    text = shown(sweep(STRATEGY, PRICES, out=tmp_path, grid=grid, report=False))
    assert text.startswith("4 combinations: 2 ran, 2 failed")
    assert text.index(" 0 0.5 ") < text.index(" 50 0.5 ")
    assert "2 combinations failed. The first error: " in text


def test_the_plot_has_the_growth_above_the_drawdowns():
    result = run(STRATEGY, PRICES)
    lines = {(trace.name, trace.yaxis): trace.y for trace in result.plot().data}
    assert len(lines) == 4
    assert lines["Strategy", None][-1] == pytest.approx(1 + result.metrics["total_return"])
    assert min(lines["Strategy", "y2"]) == pytest.approx(result.metrics["max_drawdown"])
