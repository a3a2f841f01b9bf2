"""The manual's page on accounts, as a broker would book it: in shares and money."""

import math

import pandas as pd
from scipy.optimize import brentq

from support.reference_ledger import Broker


def reference_rows(closes, weights, *, capital, flow, actions=None, rates=None, **terms):
    """A row for each close. `flow(date, value)` gives the money paid in.

    `closes` are as traded, and `rates` turn each into the account's currency. `actions` has the
    dividend and the split of each (date, asset) that has either.
    """
    targets = {date: dict(rows[["asset", "weight"]].to_numpy()) for date, rows in weights}
    broker, rows = AccountBroker(capital, **terms), {}
    rates = closes * 0 + 1 if rates is None else rates
    for date, row in closes.loc[min(targets) :].iterrows():
        before = broker.value()
        broker.costs = broker.income = broker.paid_out = 0.0
        broker.next_close(date, (row * rates.loc[date]).dropna().to_dict())
        for asset in row.dropna().index:
            dividend, split = (actions or {}).get((date, asset), (0.0, 1.0))
            broker.corporate_action(asset, dividend * rates.loc[date, asset], split)
        profit = broker.value() + broker.paid_out - before + broker.borrowing
        amount = flow(date, broker.value())
        if ran_out := amount < 0 and -amount >= broker.value() - broker.cost_of_closing():
            broker.costs += broker.cost_of_closing()
            amount = broker.cost_of_closing() - broker.value()
        else:
            broker.pay(amount, targets.get(date))
        rows[date] = {
            "nav": 0.0 if ran_out else broker.value(),
            "cash": 0.0 if ran_out else broker.cash,
            "flow": amount - broker.paid_out,
            "income": broker.income,
            "cost": broker.costs + broker.borrowing,
            "profit": profit,
        }
        if ran_out:
            break
    return pd.DataFrame(rows).T


class AccountBroker(Broker):
    def __init__(self, cash, dividends="reinvest", withholding=0.0, **terms):
        super().__init__(cash, **terms)
        self.dividends, self.withholding = dividends, withholding
        self.target, self.unspent, self.shut = {}, 0.0, set()

    def corporate_action(self, asset, dividend, split):
        self.shares[asset] = count = self.shares.get(asset, 0.0) * split
        money = count * dividend * (1 - self.withholding if count > 0 else 1)
        self.income += money
        if self.dividends == "reinvest":
            self.shares[asset] += money / self.last[asset]
        elif self.dividends == "withdraw" and count > 0:
            self.paid_out += money
        else:
            self.cash += money

    def cost_of_closing(self):
        return self.bill(dict.fromkeys(self.shares, 0.0))

    def pay(self, amount, target):
        self.cash += amount
        before = self.value()
        if amount:
            self.unspent = amount + (self.unspent if amount * self.unspent > 0 else 0.0)
        if target is not None or (amount and self.waiting):
            self.target = self.target if target is None else target
            self.rebalance(self.living_target() if target is None else target)
            self.unspent, self.shut = 0.0, set()
        else:
            self.work_open_orders()
            if amount or self.shut & self.quotes.keys():
                self.trade_flow()
        self.costs += before - self.value()

    def living_target(self):
        living = {
            asset: weight
            for asset, weight in self.target.items()
            if asset in self.quotes or self.shares.get(asset) or asset in self.waiting
        }

        def side(weights, weight):
            return math.fsum(w for w in weights.values() if w * weight > 0)

        return {a: w * side(self.target, w) / side(living, w) for a, w in living.items()}

    def trade_flow(self):
        value, cash = self.value(), self.cash
        after = brentq(
            lambda after: value - after - self.bill(self.flow_plan(after)),
            value * 0.5,
            value * 1.001,
            xtol=1e-16 * value,
        )
        plan = self.flow_plan(after)
        self.shut = {asset for asset in self.sizes(plan) if asset not in self.quotes}
        plan = {asset: money for asset, money in plan.items() if asset in self.quotes}
        self.cash -= self.bill(plan)
        for asset, money in plan.items():
            self.cash -= money - self.worth(asset)
            self.shares[asset] = money / self.last[asset]
        self.unspent = max(self.unspent + self.cash - cash, 0.0) if self.unspent > 0 else 0.0

    def flow_plan(self, after):
        """The money to hold in each asset that the flow trades, if the value is then `after`."""
        target = {a: 0.0 for a, count in self.shares.items() if count} | self.living_target()
        way, costs, plan = math.copysign(1, self.unspent), self.value() - after, {}
        for sign in (-1, 1):
            side = [a for a, w in target.items() if math.copysign(1, w or self.worth(a)) == sign]
            gaps = {a: way * sign * (target[a] * after - self.worth(a)) for a in side}
            total = sum(abs(target[asset]) for asset in side)
            money = min(sum(gaps.values()), max(total, 1) * way * (self.unspent - costs))
            if sign > 0 and not self.on_margin:
                spare = self.cash - costs - sum(m - self.worth(a) for a, m in plan.items())
                money = min(money, spare) if way > 0 else max(money, -spare)
            gaps = {a: gap for a, gap in gaps.items() if way > 0 or a in self.quotes}

            def parts(level, gaps=gaps):
                most = {a: math.inf if way > 0 else abs(self.worth(a)) for a in gaps}
                return {a: min(max(gap - level, 0.0), most[a]) for a, gap in gaps.items()}

            def excess(level, parts=parts, money=money):
                return sum(parts(level).values()) - money

            if money > 0 and gaps:
                far = 100 * after
                level = brentq(excess, -far, far, xtol=1e-16 * after) if excess(-far) > 0 else -far
                plan |= {a: self.worth(a) + way * sign * part for a, part in parts(level).items()}
        return plan
