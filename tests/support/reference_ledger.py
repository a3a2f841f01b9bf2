"""The rules of time and money as a plain loop over shares and prices."""

import math

import pandas as pd
from scipy.optimize import brentq


def reference_values(
    prices, weights, *, capital=1.0, cost=None, cash_return=0.0, borrow=0.0, delisting=0.0
):
    """The value at each close. `cost(asset, date, size)` prices a trade."""
    targets = {date: dict(rows[["asset", "weight"]].to_numpy()) for date, rows in weights}
    shares, last, waited, cash, values = {}, {}, {}, capital, {}
    for date, row in prices.loc[min(targets) :].iterrows():
        if values:
            shorts = sum(-count * last[asset] for asset, count in shares.items() if count < 0)
            cash += cash * cash_return - shorts * borrow
        priced = {asset for asset in row.index if not math.isnan(row[asset])}
        last.update(row[list(priced)])
        for asset in list(shares):
            waited[asset] = 0 if asset in priced else waited.get(asset, 0) + 1
            if waited[asset] == 10:
                cash += shares.pop(asset) * last[asset] * (1 + delisting)
                waited[asset] = 0
        held = {asset: count * last[asset] for asset, count in shares.items()}
        value = cash + sum(held.values())
        if date in targets:
            value, held = _trade(value, held, targets[date], priced, date, cost)
            shares = {asset: amount / last[asset] for asset, amount in held.items() if amount}
            cash = value - sum(held.values())
        values[date] = value
    return pd.Series(values)


def _trade(value, held, target, priced, date, cost):
    frozen = {asset: amount for asset, amount in held.items() if asset not in priced}
    out_of_reach = sum(weight for asset, weight in target.items() if asset not in priced)

    def holdings(after):
        base = after
        if out_of_reach < 1:
            base = min(after, (after - sum(frozen.values())) / (1 - out_of_reach))
        return {asset: target.get(asset, 0) * base for asset in priced} | frozen

    def shortfall(after):
        sizes = {a: abs(amount - held.get(a, 0)) for a, amount in holdings(after).items()}
        return value - after - sum(cost(a, date, s) for a, s in sizes.items() if s > 1e-12 * value)

    after = brentq(shortfall, value / 2, value, xtol=1e-15 * value) if cost else value
    return after, holdings(after)
