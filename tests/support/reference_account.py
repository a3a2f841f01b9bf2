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
            self.unspent = amount + (self.unspent if amount * self.unspent > 0 or self.shut else 0)
        if target is not None or (amount and self.waiting):
            self.target = self.target if target is None else target
            self.rebalance(self.living_target() if target is None else target)
            self.unspent, self.shut = 0.0, set()
        else:
            self.work_open_orders()
            if amount or any(a in self.quotes or not self.shares.get(a) for a in self.shut):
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

        living = {a: w * side(self.target, w) / side(living, w) for a, w in living.items()}
        most, net = max(sum(self.target.values()), 1), sum(living.values())
        return {a: w * most / max(net, most) for a, w in living.items()}

    def sides(self):
        """For the shorts and then the longs: the sign, and each asset's target."""
        target = {a: 0.0 for a, count in self.shares.items() if count} | self.living_target()
        for sign in (-1, 1):
            yield sign, {a: w for a, w in target.items() if sign * (w or self.worth(a)) > 0}

    def multiple(self, side):
        """How much a side may trade for each unit of the flow."""
        grown = abs(sum(map(self.worth, side))) / (self.value() - self.unspent)
        return max(abs(sum(side.values())), 1, grown if self.unspent < 0 else 0)

    def trade_flow(self):
        value = self.value()
        after = brentq(
            lambda after: value - after - self.bill(self.flow_plan(after)),
            value * 0.5,
            value * 1.001,
            xtol=1e-16 * value,
        )
        plan = self.flow_plan(after)
        self.shut = {asset for asset in self.sizes(plan) if asset not in self.quotes}
        plan = {asset: money for asset, money in plan.items() if asset in self.quotes}
        way, bill, left = math.copysign(1, self.unspent), self.bill(plan), [0.0]
        for sign, side in self.sides():
            held = {asset: plan.get(asset, self.worth(asset)) for asset in side}
            traded = sign * sum(money - self.worth(asset) for asset, money in held.items())
            lacking = sign * sum(w * (value - bill) - held[a] for a, w in side.items())
            unspent = way * (self.unspent - bill - traded / self.multiple(side))
            left.append(min(unspent, way * lacking / (abs(sum(side.values())) or 1)))
            if way < 0 < sign and not self.on_margin:
                spent = sum(money - self.worth(asset) for asset, money in plan.items())
                left[-1] = max(left[-1], spent + bill - self.cash)
            if way < 0 and left[-1] > 1e-8:
                self.shut |= {a for a in side if a not in self.quotes and self.worth(a)}
        self.unspent = way * max(left)
        self.cash -= bill
        for asset, money in plan.items():
            self.cash -= money - self.worth(asset)
            self.shares[asset] = money / self.last[asset]

    def flow_plan(self, after):
        """The money to hold in each asset that the flow trades, if the value is then `after`."""
        way, costs, plan = math.copysign(1, self.unspent), self.value() - after, {}
        for sign, side in self.sides():
            gaps = {a: way * sign * (w * after - self.worth(a)) for a, w in side.items()}
            money = min(sum(gaps.values()), self.multiple(side) * way * (self.unspent - costs))
            if sign > 0 and not self.on_margin:
                proceeds = sum(self.worth(a) - m for a, m in plan.items() if a in self.quotes)
                spare = self.cash - costs + proceeds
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
