"""The manual's rules of time and money, as a broker would book them: in shares, one at a time."""

import math

import pandas as pd
from scipy.optimize import brentq


def part_of_a_year(start, end):
    days = pd.date_range(start, end, inclusive="right")
    return sum(1 / (366 if day.is_leap_year else 365) for day in days)


def reference_values(prices, weights, *, capital=1.0, **terms):
    """The value at each close. `weights` yields a trade date and its rows of asset and weight."""
    targets = {date: dict(rows[["asset", "weight"]].to_numpy()) for date, rows in weights}
    broker, values = Broker(capital, **terms), {}
    for date, row in prices.loc[min(targets, default=prices.index[0]) :].iterrows():
        broker.next_close(date, row.dropna().to_dict())
        if date in targets:
            broker.rebalance(targets[date])
        else:
            broker.work_open_orders()
        values[date] = broker.value()
    return pd.Series(values)


class Broker:
    """`cost(asset, date, size)` prices a trade. `cash_rate` and `borrow` are for a year."""

    def __init__(self, cash, cost=None, cash_rate=0.0, borrow=0.0, delisting=0.0, delist_after=10):
        self.cash, self.cost = cash, cost or (lambda *trade: 0.0)
        self.cash_rate, self.borrow, self.borrowing = cash_rate, borrow, 0.0
        self.delisting, self.delist_after = delisting, delist_after
        self.date, self.shares, self.last, self.silent_bars = None, {}, {}, {}
        self.waiting, self.owed, self.on_margin = {}, {}, False

    def worth(self, asset):
        return self.shares[asset] * self.last[asset] if self.shares.get(asset) else 0.0

    def value(self):
        return self.cash + sum(map(self.worth, self.shares))

    def next_close(self, date, quotes):
        if self.date is not None:
            time = part_of_a_year(self.date, date)
            borrowed = -sum(min(self.worth(asset), 0) for asset in self.shares)
            self.borrowing = borrowed * self.borrow * time
            self.cash = self.cash * (1 + self.cash_rate) ** time - self.borrowing
        self.date, self.quotes = date, quotes
        self.last |= quotes
        for asset in [asset for asset, count in self.shares.items() if count]:
            self.silent_bars[asset] = 0 if asset in quotes else self.silent_bars.get(asset, 0) + 1
            if self.silent_bars[asset] == self.delist_after:
                self.cash += self.worth(asset) * (1 + self.delisting)
                self.shares[asset] = self.silent_bars[asset] = 0
                self.waiting.pop(asset, None)
                self.owed.pop(asset, None)

    def rebalance(self, target):
        self.on_margin = math.fsum(target.values()) > 1 + 1e-9
        self.fill({asset: 0.0 for asset, count in self.shares.items() if count} | target)

    def work_open_orders(self):
        if self.waiting.keys() & self.quotes.keys():
            value = self.value()
            topped_up = {a: self.worth(a) / value + more for a, more in self.owed.items()}
            self.fill(topped_up | self.waiting)

    def fill(self, target):
        value = self.value()
        shut = {a: w for a, w in target.items() if a not in self.quotes}
        self.waiting = {
            a: w for a, w in shut.items() if abs(w * value - self.worth(a)) > 1e-13 * value
        }
        free = {a: w for a, w in target.items() if a in self.quotes}
        declined = set()
        while True:
            chosen = {a: w for a, w in free.items() if a not in declined}
            after = brentq(
                lambda after, chosen=chosen: value - after - self.bill(self.plan(chosen, after)),
                value / 2,
                value * 1.001,
                xtol=1e-16 * value,
            )
            plan = self.plan(chosen, after)
            gross_of_costs = {a: w * value for a, w in chosen.items()}
            if not (
                small := self.not_worth_it(gross_of_costs, plan) or self.not_worth_it(plan, plan)
            ):
                break
            declined |= small
        self.cash -= self.bill(plan)
        for asset, money in plan.items():
            self.cash -= money - self.worth(asset)
            self.shares[asset] = money / self.last[asset]
        lacking = {a: w - self.worth(a) / after for a, w in free.items()}
        self.owed = {a: more for a, more in lacking.items() if abs(more) > 1e-14}

    def plan(self, chosen, value):
        """The money to hold in each chosen asset, if the account is then worth `value`."""
        plan = {asset: weight * value for asset, weight in chosen.items()}
        for sign in (-1, 1):
            side = [asset for asset in chosen if sign * chosen[asset] > 0]
            wished = sum(abs(plan[asset]) for asset in side)
            stuck = sum(max(sign * self.worth(asset), 0) for asset in self.waiting)
            meant = sum(max(sign * weight, 0) * value for weight in self.waiting.values())
            # A side may hold in all what its targets add up to.
            allowed = min(wished, wished + meant - stuck)
            if sign > 0 and not self.on_margin:
                elsewhere = {a: self.worth(a) for a in self.shares} | plan | dict.fromkeys(side, 0)
                allowed = min(allowed, value - sum(elsewhere.values()))
            for asset in side:
                plan[asset] *= max(allowed, 0) / wished
        overdraft = sum(({a: self.worth(a) for a in self.shares} | plan).values()) - value
        if overdraft > 1e-13 * value and not self.on_margin:
            covers = {a: m - self.worth(a) for a, m in plan.items() if m > self.worth(a)}
            for asset, money in covers.items():
                plan[asset] -= money * min(overdraft / sum(covers.values()), 1)
        return plan

    def sizes(self, plan):
        sizes = {asset: abs(money - self.worth(asset)) for asset, money in plan.items()}
        return {asset: size for asset, size in sizes.items() if size > 1e-13 * self.value()}

    def bill(self, plan):
        return sum(self.cost(asset, self.date, size) for asset, size in self.sizes(plan).items())

    def not_worth_it(self, judged, plan):
        sizes = {asset: abs(judged[asset] - self.worth(asset)) for asset in self.sizes(plan)}
        return {
            a
            for a, size in sizes.items()
            if size <= self.cost(a, self.date, size) * (1 + 1e-9) and self.cost(a, self.date, 0.0)
        }
