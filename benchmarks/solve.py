"""One cold long-only minimum-variance solve."""

from functools import partial

import numpy as np

from thetafolio.optimizers import FactorModel, min_variance

from ._harness import best_time, duration, print_table, ratio, require_within
from ._panels import FACTORS
from ._peer_solvers import nncg_factor, piqp_dense, piqp_factor

SIZES = (256, 512, 1024, 2048, 4096)
MODELS = 10

# Each peer's solver, how many of the models it is given, and how far its weights may be from
# ours. nncg is exact; an interior-point method stops short of the bounds.
PEERS = {
    "Dense QP": (piqp_dense, 1, 1e-3),
    "PIQP": (piqp_factor, MODELS, 1e-3),
    "nncg": (nncg_factor, MODELS, 1e-9),
}


def random_model(n, seed):
    """A market factor and smaller ones of either sign, scaled so that variances are about 1."""
    rng = np.random.default_rng([n, seed])
    loadings = rng.normal(0, 0.15, (n, FACTORS))
    loadings[:, 0] = 0.55 * rng.normal(1, 0.3, n)
    return loadings, rng.uniform(0.4, 1.1, n) ** 2


def thetafolio(loadings, specific_variance):
    return min_variance(FactorModel(loadings, specific_variance)).weights


def time_solver(solver, models):
    """Return the mean over `models` of the best time, and the weights for each."""
    runs = [best_time(partial(solver, *model), repeats=20, budget=0.2) for model in models]
    seconds, weights = zip(*runs, strict=True)
    return np.mean(seconds), np.array(weights)


def measure(n):
    models = [random_model(n, seed) for seed in range(MODELS)]
    our_seconds, our_weights = time_solver(thetafolio, models)
    times = {"Assets": f"{n:,}", "thetafolio": duration(our_seconds)}
    gaps = {"Assets": f"{n:,}", "Held": round((our_weights > 0).sum(axis=1).mean())}
    for name, (solver, count, tolerance) in PEERS.items():
        seconds, weights = time_solver(solver, models[:count])
        gap = np.abs(weights - our_weights[:count]).max()
        require_within(gap, tolerance, f"At n = {n}, the gap between our weights and {name}'s")
        times[name] = f"{duration(seconds)} ({ratio(seconds, our_seconds)})"
        gaps[name] = f"{gap:.0e}"
    return times, gaps


def main(quick):
    thetafolio(*random_model(SIZES[0], 0))
    times, gaps = zip(*map(measure, SIZES[:3] if quick else SIZES), strict=True)
    print(
        f"From B and Δ to weights, kernels compiled: the mean over {MODELS} random models with "
        f"{FACTORS} factors. The dense QP is PIQP's dense solver, on the first model alone; "
        "the others get the factor form. In brackets, the time as a multiple of ours.\n"
    )
    print_table(times)
    print("The largest difference from any of our weights:\n")
    print_table(gaps)
