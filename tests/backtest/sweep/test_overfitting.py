import numpy as np
import pandas as pd
import pytest
from scipy import stats

from thetafolio.backtest import sweep
from thetafolio.backtest._analysis.track import Track
from thetafolio.backtest._sweep import overfitting as selection
from thetafolio.backtest._sweep.assessment import assess
from thetafolio.backtest._sweep.verdict import verdict
from thetafolio.strategies import Strategy


def noise(seed, bars=1000, variants=12):
    returns = 0.007 * np.random.default_rng(seed).standard_t(5, (bars, variants))
    return pd.DataFrame(returns, pd.bdate_range("2015-01-02", periods=bars)).rename(columns=str)


def assessed(trials, benchmark=0.0):
    dates, zero = trials.index.insert(0, pd.Timestamp("2015-01-01")), np.zeros(len(trials))

    def track(name):
        return Track(dates, 252, trials[name].to_numpy(), zero, zero, zero + benchmark, *[zero] * 3)

    return assess({name: f"variant {name}" for name in trials}, track)


def test_statistics_agree_with_ffn(monkeypatch):
    import ffn

    monkeypatch.setattr(selection, "BLOCKS", 8)  # ffn takes many seconds over 16
    for seed in range(4):
        trials = noise(seed, bars=1003) + np.linspace(0, 3e-4 * seed, 12)
        trials["same as 11"] = trials["11"]
        found, sharpes = assessed(trials).statistics, trials.mean() / trials.std() * 252**0.5
        assert found["best"] == sharpes.idxmax()
        assert found["deflated_sharpe"] == pytest.approx(
            ffn.calc_deflated_sharpe_ratio(trials[found["best"]], sharpes, nperiods=252), rel=1e-9
        )
        # ffn counts the median as a failure, and among twelve distinct variants none is the median.
        distinct = trials.drop(columns="11")
        assert assessed(distinct).statistics["overfitting_probability"] == pytest.approx(
            ffn.calc_prob_backtest_overfitting(distinct, n_blocks=8), abs=1e-12
        )
        assert assessed(trials[["11", "same as 11"]]).statistics["overfitting_probability"] == 0.5


def test_the_best_of_pure_noise_is_called_luck():
    found = [assessed(noise(seed, variants=30)).statistics for seed in range(10)]
    assert all("may well be luck" in verdict(statistics)[0] for statistics in found)
    assert 0.35 < np.mean([statistics["overfitting_probability"] for statistics in found]) < 0.65


def test_real_skill_is_not_called_luck():
    trials = noise(0, bars=2500, variants=30)
    trials["7"] += 0.0015
    found = assessed(trials).statistics
    assert min(found["deflated_sharpe"], found["deflated_active_sharpe"]) > 0.95
    assert "with variant 7. It also does best" in verdict(found)[0]
    assert "unlikely to be luck" in verdict(found)[0]
    assert found["overfitting_probability"] < 0.05


def test_each_year_is_chosen_from_earlier_years_alone():
    trials = noise(1, bars=1500)
    assessment, earned = assessed(trials), []
    assert [choice.year for choice in assessment.chosen] == list(range(2016, 2021))
    for year, variant, *_ in assessment.chosen:
        past = trials.loc[: str(year - 1)]
        assert (past.mean() / past.std()).argmax() == variant
        earned.extend(trials.loc[str(year)].iloc[:, variant])
    np.testing.assert_array_equal(assessment.chosen_track.returns, earned)


def test_the_active_ratio_is_the_deflated_ratio_of_returns_over_the_benchmark():
    import ffn

    active, market = noise(5) * np.linspace(0.1, 1, 12), noise(6)["0"].to_numpy() + 0.002
    found = assessed(active.add(market, axis=0), market).statistics
    sharpes = active.mean() / active.std() * 252**0.5
    assert (found["best_active"], found["best_active_sharpe"]) == (
        sharpes.idxmax(),
        pytest.approx(sharpes.max()),
    )
    assert found["deflated_active_sharpe"] == pytest.approx(
        ffn.calc_deflated_sharpe_ratio(active[sharpes.idxmax()], sharpes, nperiods=252), rel=1e-9
    )
    assert found["deflated_sharpe"] > 0.95
    assert "no evidence of skill" in verdict(found)[0]


def test_copies_of_the_benchmark_and_a_missing_benchmark_are_not_tested():
    market = noise(0)["0"]
    copies = pd.DataFrame({"a": market, "b": (1 + market) - 1})
    for benchmark in (market.to_numpy(), np.nan):
        found = assessed(copies, benchmark).statistics
        assert found["deflated_active_sharpe"] is found["best_active"] is None
        assert "skill was not tested" in verdict(found)[0]


@pytest.mark.parametrize("shared", [0.0, 3.0])
def test_random_strategies_are_seldom_called_skilful(shared, monkeypatch):
    """In a rising market. With `shared`, the variants are much alike, as in most sweeps."""
    monkeypatch.setattr(selection, "BLOCKS", 2)
    called = 0
    for seed in range(200):
        draws = noise(seed, bars=200, variants=6)
        market, common = draws.pop("4") + 0.002, shared * draws.pop("5")
        found = assessed(draws.add(market + common, axis=0), market.to_numpy()).statistics
        called += "unlikely to be luck" in verdict(found)[0]
    assert called <= stats.binom.ppf(0.99, 200, 0.05)


@pytest.mark.parametrize("variants", [2, 3, 4, 5])
def test_noise_overfits_half_of_the_time_among_any_number_of_variants(variants, monkeypatch):
    monkeypatch.setattr(selection, "BLOCKS", 6)
    panels = np.random.default_rng(0).standard_normal((1000, variants, 60))
    found = [
        selection.overfitting_probability(np.array(list(map(selection.block_moments, panel))))
        for panel in panels
    ]
    assert np.mean(found) == pytest.approx(0.5, abs=0.03)


def test_random_picks_of_real_industries_beat_cash_and_show_no_skill(shared_data, tmp_path):
    returns = pd.read_parquet(shared_data / "panels" / "industries_1991_2024.parquet")
    rng = np.random.default_rng(0)
    books = [dict.fromkeys(rng.permutation(returns.columns)[:10], 0.1) for _ in range(8)]
    grid = {"optimizer": [{"kind": "fixed_weights", "weights": book} for book in books]}
    strategy = Strategy(
        data={"kind": "returns"},
        optimizer="equal_weight",
        estimator="none",
        rebalance={"every": "year"},
    )
    found = sweep(strategy, returns, grid=grid, out=tmp_path, report=False).statistics
    assert found["deflated_active_sharpe"] < 0.95 < found["deflated_sharpe"]
    assert "no evidence of skill" in verdict(found)[0]
