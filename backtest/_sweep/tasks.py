"""A worker's task: several backtests on one stream of estimates. It touches no disk."""

import itertools
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...estimators.internal import read_only
from ...strategies import Strategy
from ...strategies.internal import Market, SharedSolution, blas, estimates
from .._engine.simulation import Simulation
from .._run import with_report
from .._store.batches import Batches
from .._store.provenance import Provenance


class Task(NamedTuple):
    strategies: dict[str, Strategy]
    twins: dict[str, int]
    estimator: Any
    reports: bool


class Outcome(NamedTuple):
    """The files of a run, or else why there are none."""

    name: str
    files: dict[str, bytes] | None
    error: str = ""


def perform(task: Task, market: Market) -> list[Outcome]:
    market = _as_loaded(market)
    outcomes: list[Outcome] = []
    running: dict[str, Simulation] = {}

    @contextmanager
    def blamed_on(*names: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever one combination raises, the others go on
            for name in names:
                running.pop(name, None)
                outcomes.append(Outcome(name, None, reason(error)))

    shared = {twins: SharedSolution() for twins in task.twins.values()}
    for name, strategy in task.strategies.items():
        with blamed_on(name):
            running[name] = Simulation(strategy, market, Provenance(strategy, market), Batches())
            running[name].rebalancer.share(shared[task.twins[name]])
    wanted = {name: set(simulation.bars) for name, simulation in running.items()}
    bars = sorted(set().union(*wanted.values()))
    window = next(iter(task.strategies.values()))._settings.window
    with closing(estimates(market, window, task.estimator, bars)) as stream:
        for bar in itertools.takewhile(lambda _: running, bars):
            with blamed_on(*running):
                estimate = next(stream)
            for name in [name for name in running if bar in wanted[name]]:
                with blamed_on(name):
                    running[name].step(estimate)
    for name in list(running):
        with blamed_on(name):
            files = running.pop(name).finish()
            outcomes.append(Outcome(name, with_report(files) if task.reports else files))
    return outcomes


def perform_on_one_thread(task: Task, market: Market) -> list[Outcome]:
    with blas().limit(limits=1):
        return perform(task, market)


def reason(error: Exception) -> str:
    ours = type(error).__module__.startswith("thetafolio.")
    return str(error) if ours else f"{type(error).__name__}: {error}"


def _as_loaded(market: Market) -> Market:
    """Transport may leave a writable or mapped array, for which kernels would compile again."""
    returns = market.panel.returns
    if type(returns) is np.ndarray and returns.flags.aligned and not returns.flags.writeable:
        return market
    returns = read_only(np.require(returns, requirements=["A"]))
    return replace(market, panel=replace(market.panel, returns=returns))
