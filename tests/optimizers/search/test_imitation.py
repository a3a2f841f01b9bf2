"""Tracking with too many choices of holdings for a proof."""

import numpy as np
import pytest

from support.models import random_model
from thetafolio.optimizers import Constraints, FactorModel, min_tracking_error
from thetafolio.optimizers._search import cardinality

KINDS = ["plain", "twins", "singular", "banned", "forced", "capped", "shorts", "sectors"]


def drawn(kind, seed, size=90):
    rng = np.random.default_rng(seed)
    B, delta = random_model(rng, size, int(rng.choice([2, 20])))
    benchmark = rng.dirichlet(np.full(size, rng.choice([0.5, 50])))
    most, lower, upper = int(rng.integers(8, size // 3)), np.zeros(size), np.ones(size)
    risk, rows = FactorModel(B, delta), {}
    if kind == "twins":
        copies = rng.integers(0, size // 2, size)
        risk = risk.to_dense()[np.ix_(copies, copies)]
    if kind == "singular":
        bars = int(most * rng.choice([0.5, 1.2, 1.8, 3]))
        risk = np.cov(np.linalg.cholesky(risk.to_dense()) @ rng.normal(size=(size, bars)))
    if kind == "banned":
        upper[np.argsort(benchmark)[-9:]] = 0.0
    if kind == "forced":
        lower[:2] = 0.01
    if kind == "capped":
        upper[:] = 1.4 / most
    if kind == "shorts":
        lower[:], benchmark = -1.0, 2 * benchmark - 1 / size
    if kind == "sectors":
        groups = {g: list(range(g, size, 4)) for g in range(4)}
        rows = {"groups": groups, "limits": {g: (benchmark[g::4].sum(),) * 2 for g in range(3)}}
    constraints = Constraints(max_holdings=most, **rows)
    return risk, benchmark, {"lower": lower, "upper": upper, "constraints": constraints}


def against_the_general_search(kind, seed, monkeypatch):
    """Our tracking error over that search's, with a floor for errors that are only rounding."""
    risk, benchmark, arguments = drawn(kind, seed)
    solution = min_tracking_error(risk, benchmark, **arguments)
    x = solution.weights
    assert np.count_nonzero(x) <= arguments["constraints"].max_holdings
    assert ((arguments["lower"] <= x) & (x <= arguments["upper"])).all()
    assert x.sum() == pytest.approx(1, abs=1e-10)
    with monkeypatch.context() as patch:
        patch.setattr(cardinality, "_MOST_IMITATED", 0)
        general = min_tracking_error(risk, benchmark, **arguments)
    return (solution.tracking_error + 1e-6) / (general.tracking_error + 1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_it_tracks_as_closely_as_the_general_search(kind, monkeypatch):
    assert against_the_general_search(kind, 4, monkeypatch) <= 1
    monkeypatch.setattr(cardinality, "_CHEAP_TO_SEARCH", 0)
    assert np.mean([against_the_general_search(kind, seed, monkeypatch) for seed in (1, 2, 3)]) <= 1


def test_no_single_exchange_is_better(monkeypatch):
    monkeypatch.setattr(cardinality, "_CHEAP_TO_SEARCH", 0)
    risk, benchmark, arguments = drawn("plain", 0)
    solution = min_tracking_error(risk, benchmark, **arguments | {"lower": None})
    covariance, held = risk.to_dense(), np.flatnonzero(solution.weights)
    others, count = np.flatnonzero(solution.weights == 0), len(held)
    sets = np.array([[*np.delete(held, a), j] for a in range(count) for j in others])
    system = np.ones((len(sets), count + 1, count + 1))
    system[:, :-1, :-1], system[:, -1, -1] = covariance[sets[:, :, None], sets[:, None, :]], 0
    sides = np.column_stack([(covariance @ benchmark)[sets], np.ones(len(sets))])
    explained = (np.linalg.solve(system, sides[..., None])[..., 0] * sides).sum(axis=1)
    assert benchmark @ covariance @ benchmark - explained.max() > solution.tracking_error**2
