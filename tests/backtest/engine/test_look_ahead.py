import gc
from types import FunctionType, ModuleType

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.estimators import ESTIMATORS
from support.markets import assert_same_results, random_prices
from thetafolio.backtest import run
from thetafolio.data import read_panel
from thetafolio.strategies import Needs, Objective, Strategy
from thetafolio.strategies._objectives import OBJECTIVES


def assert_blind_to_the_future(strategy, prices, cut):
    rng = np.random.default_rng(cut)
    changed = prices.copy()
    changed.iloc[cut + 1 :] *= rng.uniform(0.8, 1.25, changed.iloc[cut + 1 :].shape)
    changed.iloc[cut + 1 :, rng.integers(prices.shape[1])] = np.nan
    changed.loc[prices.index[cut + 1 :], "later"] = rng.uniform(9, 11, len(prices) - cut - 1)
    whole = run(strategy, prices)
    assert_same_results(whole, run(strategy, changed), until=prices.index[cut])
    # The final bar ends a period only once a later bar shows that it did.
    assert_same_results(whole, run(strategy, prices[: cut + 2]), until=prices.index[cut])


@settings(max_examples=25)
@given(
    seed=st.integers(0, 1000),
    cut=st.integers(45, 150),
    every=st.sampled_from(["day", "week", "month", 4]),
    lag=st.integers(0, 3),
    expanding=st.booleans(),
    estimator=st.sampled_from(["pca", "shrinkage"]),
)
def test_later_data_never_changes_earlier_results(seed, cut, every, lag, expanding, estimator):
    strategy = Strategy(
        window={"length": 30, "expanding": expanding},
        estimator=estimator,
        rebalance={"every": every, "lag": lag},
        costs={"bps": 10},
    )
    assert_blind_to_the_future(strategy, random_prices(seed, untidy=True), cut)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_no_estimator_looks_ahead(estimator):
    strategy = Strategy(
        window={"length": 30},
        estimator=estimator,
        constraints={"max_weight": 0.4, "max_turnover": 0.3},
        risk={"calibrate": True, "target_volatility": 0.1},
        rebalance={"every": 3},
    )
    assert_blind_to_the_future(strategy, random_prices(7, untidy=True), 110)


@pytest.mark.parametrize("kind", OBJECTIVES)
def test_no_objective_looks_ahead(kind, tmp_path):
    path = tmp_path / "weights.csv"
    path.write_text("date,A4,A5\n2020-03-02,0.6,0.4\n2020-05-01,0.2,0.5\n2020-07-01,0.9,0.1\n")
    keys = {
        "given_weights": {"path": path},
        "score_weighted": {"signal": "risk"},
        "mean_variance": {"risk_aversion": 20},
        "fixed_weights": {"weights": {"A4": 0.6, "A2": 0.4}},
    }
    strategy = Strategy(
        data={"benchmark_weights": "equal"},
        window={"length": 30},
        signals={"risk": {"kind": "volatility", "length": 20}},
        optimizer={"kind": kind, **keys.get(kind, {})},
        rebalance={"on_failure": "equal_weight"}
        | ({} if kind == "given_weights" else {"every": 3}),
    )
    assert_blind_to_the_future(strategy, random_prices(7, untidy=True), 110)


@pytest.mark.parametrize("expanding", [False, True])
def test_a_weight_function_sees_the_window_that_ends_on_the_decision(expanding):
    prices, windows = random_prices(), []

    def remember(window):
        windows.append(window)
        return {"A0": 1.0}

    strategy = Strategy(window={"length": 30, "expanding": expanding}, optimizer=remember)
    decisions = run(strategy, prices).rebalances["decision_date"]
    for window, date in zip(windows, decisions, strict=True):
        past = prices.pct_change().iloc[1:].loc[:date]
        np.testing.assert_allclose(window, past if expanding else past.iloc[-30:], atol=1e-15)


def reachable(root):
    """Every array that can be got at from an object, by any attribute, closure or base."""
    seen, waiting = {}, [root]
    while waiting:
        thing = waiting.pop()
        if id(thing) in seen or isinstance(thing, type | ModuleType | str):
            continue
        seen[id(thing)] = thing
        if isinstance(thing, np.ndarray):
            yield thing
            waiting.append(thing.base)
        elif isinstance(thing, FunctionType):
            waiting += thing.__closure__ or ()
        else:
            waiting += gc.get_referents(thing)


@pytest.mark.parametrize("expanding", [False, True])
@pytest.mark.parametrize("estimator", ["pca", "shrinkage", "sample"])
def test_no_later_data_can_be_reached_through_what_an_objective_is_given(
    estimator, expanding, tmp_path
):
    prices = random_prices(3, bars=90)
    returns = read_panel(prices).to_frame()
    side = np.exp(returns) / 8
    side.to_csv(file := tmp_path / "side.csv")
    side = pd.read_csv(file, index_col=0, parse_dates=True)
    searched = []

    def search(given, date):
        later = returns.index > date
        secrets = np.concatenate([table[later] for table in (returns, prices[1:], side)])
        for array in reachable(given):
            if array.dtype.kind == "f":
                assert not np.isin(array, secrets).any()
            elif array.dtype.kind == "M":
                assert not (array > date.to_datetime64()).any()
        searched.append(date)

    class Spy(Objective):
        honours = frozenset({"min_return", "max_tracking_error"})

        def needs(self):
            return Needs(returns=True, mean=True, holdings=True)

        def check(self, past):
            search(past, past.date)

        def allocate(self, situation):
            past = situation.past
            search([situation, situation.window(), situation.mean(), past.returns(999)], past.date)
            pd.testing.assert_frame_equal(past.returns(999), returns[: past.date], check_freq=False)
            return {"A0": 1.0}

    strategy = Strategy(
        data={"benchmark_weights": file, "volumes": file},
        window={"length": 20, "expanding": expanding},
        estimator=estimator,
        expected_returns={"path": file},
        constraints={"min_return": 0.0, "max_tracking_error": 0.5},
        optimizer=Spy(),
        rebalance={"every": 7},
    )
    run(strategy, prices)
    assert len(searched) == 11
    with pytest.raises(AssertionError):  # the search does see through a view
        search(read_panel(prices).returns[:5], returns.index[4])
