"""Objectives that users write, with public names alone."""

import numpy as np
import pandas as pd
import pytest

from support.markets import assert_same_results, random_prices
from thetafolio.backtest import load, run, sweep
from thetafolio.optimizers import min_variance
from thetafolio.strategies import ConfigError, Needs, Objective, Strategy

PRICES = random_prices(2)
SHORT = {"window": {"length": 30}, "rebalance": {"every": 10, "lag": 0}}


def test_an_objective_as_the_first_release_documented_it_still_works():
    from thetafolio.strategies._objectives.base import BOUNDS, Objective, Programme, Situation

    class InverseVariance(Objective):
        power: float = 1.0

        def allocate(self, situation: Situation):
            weights = np.nanvar(situation.window(), axis=0) ** -self.power
            return situation.by_rule(weights / weights.sum(), self.kind)

    class Calm(Programme):
        honours = BOUNDS

        def allocate(self, situation):
            assert len(situation.mean()) == len(situation.risk)
            limits, start = situation.mandate, situation.start
            return min_variance(situation.risk, constraints=limits, warm_start=start)

    result = run(Strategy(optimizer=InverseVariance(kind="mine"), **SHORT), PRICES)
    expected = 1 / PRICES.pct_change()[1:31].var()
    np.testing.assert_allclose(result.weights.iloc[0], expected / expected.sum())
    assert set(result.rebalances["solver"]) == {"mine"}
    capped = Strategy(constraints={"max_weight": 0.15}, **SHORT)
    own = run(capped.with_changes({"optimizer": Calm(kind="calm")}), PRICES)
    assert_same_results(own, run(capped, PRICES))


class HalfWay(Objective):
    def needs(self):
        return Needs(bars=50, holdings=True)

    def allocate(self, situation):
        return (situation.holdings + 1 / len(situation.assets)) / 2


def test_needs_set_the_warm_up_and_give_the_holdings():
    result = run(Strategy(optimizer=HalfWay(), **SHORT), PRICES)
    assert result.weights.index[0] == PRICES.index[50]
    grown = PRICES.iloc[60] / PRICES.iloc[50] / 16
    drifted = grown / (grown.sum() + 0.5)
    np.testing.assert_allclose(result.weights.iloc[1], (drifted + 1 / 8) / 2)


def test_a_sweep_shares_no_answer_that_depends_on_holdings(tmp_path):
    strategy = Strategy(optimizer=HalfWay(), **SHORT).with_changes({"data.cash_rate": 0.05})
    done = sweep(strategy, PRICES, out=tmp_path, grid={"costs.bps": [0, 900]}, report=False)
    for bps, folder in done.summary[["costs.bps", "run"]].to_numpy():
        alone = run(strategy, PRICES, overrides={"costs.bps": bps})
        assert_same_results(load(tmp_path / folder), alone)


@pytest.mark.parametrize(
    ("read", "field"), [(lambda s: s.holdings, "holdings"), (lambda s: s.window(), "returns")]
)
def test_reading_what_was_not_declared_names_the_remedy(read, field):
    class Forgetful(Objective):
        def needs(self):
            return Needs()

        def allocate(self, situation):
            return read(situation)

    with pytest.raises(ConfigError, match=f"{field}=True"):
        run(Strategy(optimizer=Forgetful(), **SHORT), PRICES)


def test_a_needed_file_is_asked_for_before_the_run():
    class BySector(Objective):
        def needs(self):
            return Needs(files={"data.groups"})

    with pytest.raises(ConfigError, match=r"BySector needs data\.groups"):
        Strategy(optimizer=BySector())


def test_changing_what_it_was_given_changes_no_later_decision():
    class Vandal(Objective):
        def allocate(self, situation):
            window = situation.window()
            expected = PRICES.pct_change()[: situation.past.date][-30:]
            pd.testing.assert_frame_equal(
                window, expected, check_freq=False, check_index_type=False
            )
            window.iloc[:] = 0.0
            return {"A0": 1}

    assert len(run(Strategy(optimizer=Vandal(), **SHORT), PRICES).weights) == 13
