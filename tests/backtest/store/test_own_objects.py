"""A user's functions and objects: the same ones resume, and changed ones are refused."""

import functools
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import ShrunkCovariance

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import BacktestError, run, sweep
from thetafolio.backtest._store.objects import Digests
from thetafolio.estimators import RegressionFactorModel
from thetafolio.strategies import Objective, Strategy

PRICES = random_prices(bars=120)


def top(returns, n=2, tilts=None):
    return dict.fromkeys(returns.mean().nlargest(n).index, 1 / n)


def long_array(n):
    values = np.zeros(5000)
    values[2500] = n
    return values


def defined(source, **variables):
    scope = {"__name__": "script", "top": top, **variables}
    exec(source, scope)
    return scope["rule"]


def from_a_module(n):
    helpers = ModuleType("helpers")
    helpers.count = defined(f"def rule(): return {n}")
    return defined("def rule(r): return top(r, helpers.count())", helpers=helpers)


class Top:
    def __init__(self, n):
        self.n, self.lock = n, threading.Lock()

    def __call__(self, returns):
        return top(returns, self.n)

    def choose(self, returns):
        return top(returns, self.n)


class Delegating(Objective):
    rule: Callable

    def allocate(self, situation):
        return self.rule(situation.past.returns(20))


class Tilted(ShrunkCovariance):
    def __init__(self, tilts=None):
        super().__init__()
        self.tilts = tilts


class Plain:
    def __init__(self, n):
        self.n = n

    def fit(self, returns):
        self.covariance_ = np.cov(returns.T) + self.n * np.eye(returns.shape[1])


SUBCLASS = """
class rule(Objective):
    def allocate(self, situation):
        return top(situation.past.returns(20), {})
"""
OPTIMIZERS = {
    "partial": lambda n: functools.partial(top, n=n),
    "array": lambda n: functools.partial(top, tilts=long_array(n)),
    "table": lambda n: functools.partial(top, tilts=pd.DataFrame(long_array(n))),
    "closure": lambda n: lambda returns: top(returns, n),
    "default": lambda n: lambda returns, n=n: top(returns, n),
    "code": lambda n: defined(f"def rule(r): return top(r, {n})"),
    "global": lambda n: defined("def rule(r): return top(r, N['n'])", N={"n": n}),
    "cached": lambda n: defined("def rule(r): return top(r, f())", f=functools.cache(lambda: n)),
    "module": from_a_module,
    "callable": Top,
    "method": lambda n: Top(n).choose,
    "field": lambda n: Delegating(rule=lambda returns: top(returns, n)),
    "subclass": lambda n: defined(SUBCLASS.format(n), Objective=Objective)(),
}
TABLES = {name: lambda n, make=make: {"optimizer": make(n)} for name, make in OPTIMIZERS.items()}
TABLES["estimator"] = lambda n: {"estimator": Tilted(long_array(n))}
TABLES["plain estimator"] = lambda n: {"estimator": Plain(n)}
TABLES["fallback"] = lambda n: {"rebalance": {"on_failure": functools.partial(top, n=n)}}


def into(folder, tables, rows=None):
    strategy = Strategy(window={"length": 30}, **tables)
    return run(strategy, PRICES[:rows], out=folder, report=False, resume=folder is not None)


@pytest.mark.parametrize("kind", TABLES)
def test_a_changed_object_is_refused_and_an_equal_one_resumes(tmp_path, kind):
    tables = TABLES[kind]
    into(tmp_path, tables(2), 80)
    with pytest.raises(BacktestError, match="has other code or parameters"):
        into(tmp_path, tables(3))
    assert_same_results(into(tmp_path, tables(2)), into(None, tables(2)))


def test_comments_and_docstrings_are_no_change(tmp_path):
    into(tmp_path, {"optimizer": defined("def rule(r): return top(r)")}, 80)
    edited = defined('\n\ndef rule(r):\n    """The best two."""\n    return top(r)  # by mean')
    assert len(into(tmp_path, {"optimizer": edited}).nav) > 80


def test_a_dated_table_may_gain_rows_and_an_estimator_may_be_fitted(tmp_path):
    returns = PRICES.pct_change().dropna()
    factor = returns.mean(axis=1).to_frame("market")
    into(tmp_path, {"estimator": RegressionFactorModel(factor[:79])}, 80)
    tables = {"estimator": RegressionFactorModel(factor).fit(returns)}
    assert_same_results(into(tmp_path, tables), into(None, tables))


def test_a_checkpoint_without_digests_resumes_with_a_warning(tmp_path, caplog):
    into(tmp_path, {"optimizer": top}, 80)
    state = json.loads((tmp_path / "checkpoint.json").read_text())
    del state["objects"]
    (tmp_path / "checkpoint.json").write_text(json.dumps(state))
    into(tmp_path, {"optimizer": top})
    assert "only the name of optimizer.function" in caplog.text


def test_values_that_hold_themselves_have_digests():
    def circle(n):
        values = [n]
        values.append(values)
        return Digests("2020-01-01").of(values)

    assert circle(1) == circle(1) != circle(2)


def test_a_sweep_over_partials_keeps_its_folders(tmp_path):
    def swept(**options):
        grid = {"optimizer": [functools.partial(defined("rule = lambda r, n: top(r, n)"), n=2)]}
        strategy = Strategy(window={"length": 30})
        return sweep(strategy, PRICES, out=tmp_path, grid=grid, report=False, **options), grid

    (first, _kept), done = swept(), []
    second, _ = swept(resume=True, progress=lambda count, _: done.append(count))
    assert (done, list(second.summary["run"])) == ([], list(first.summary["run"]))


SCRIPT = """
import sys
from thetafolio.backtest import sweep
from thetafolio.data import simulate_market
from thetafolio.strategies import Objective, Strategy

SKIPPED = {"A", "B", "C", "D"}
def pick(returns, n):
    return dict.fromkeys([name for name in returns if name not in SKIPPED][:n], 1 / n)
class First(Objective):
    n: int = 2
    def allocate(self, situation):
        return pick(situation.past.returns(5), self.n)

grid = {"optimizer": [First(), lambda returns: pick(returns, 3)]}
strategy, prices = Strategy(window={"length": 30}), simulate_market(6, 90).prices
options = {"jobs": int(sys.argv[1]), "resume": True, "report": False, "progress": print}
print(*sweep(strategy, prices, out="out", grid=grid, **options).summary["status"])
"""


def test_digests_made_on_workers_hold_in_another_process(tmp_path):
    def printed(jobs):
        environment = os.environ | {"PYTHONHASHSEED": jobs}
        command = [sys.executable, "-c", SCRIPT, jobs]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert printed("2") == "1 2\n2 2\nok ok\n"
    assert printed("1") == "ok ok\n"
