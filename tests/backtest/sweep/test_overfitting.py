import numpy as np
import pandas as pd
import pytest

from thetafolio.backtest._analysis.track import Track
from thetafolio.backtest._sweep import overfitting as selection
from thetafolio.backtest._sweep.assessment import assess, verdict


def noise(seed, bars=1000, variants=12):
    returns = 0.007 * np.random.default_rng(seed).standard_t(5, (bars, variants))
    return pd.DataFrame(returns, pd.bdate_range("2015-01-02", periods=bars)).rename(columns=str)


def assessed(trials):
    dates, zero = trials.index.insert(0, pd.Timestamp("2015-01-01")), np.zeros(len(trials))
    return assess(
        list(trials), lambda name: Track(dates, 252, trials[name].to_numpy(), *[zero] * 6)
    )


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
        assert found["overfitting_probability"] == pytest.approx(
            ffn.calc_prob_backtest_overfitting(trials, n_blocks=8), abs=1e-12
        )


def test_the_best_of_pure_noise_is_called_luck():
    found = [assessed(noise(seed, variants=30)).statistics for seed in range(10)]
    assert all("may well be luck" in verdict(statistics)[0] for statistics in found)
    assert 0.35 < np.mean([statistics["overfitting_probability"] for statistics in found]) < 0.65


def test_real_skill_is_not_called_luck():
    trials = noise(0, bars=2500, variants=30)
    trials["7"] += 0.0015
    found = assessed(trials).statistics
    assert found["deflated_sharpe"] > 0.95
    assert found["overfitting_probability"] < 0.05


def test_each_year_is_chosen_from_earlier_years_alone():
    trials = noise(1, bars=1500)
    assessment, earned = assessed(trials), []
    assert [year for year, _ in assessment.chosen] == list(range(2016, 2021))
    for year, variant in assessment.chosen:
        past = trials.loc[: str(year - 1)]
        assert (past.mean() / past.std()).argmax() == variant
        earned.extend(trials.loc[str(year)].iloc[:, variant])
    np.testing.assert_array_equal(assessment.chosen_track.returns, earned)
