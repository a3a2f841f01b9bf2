"""A worker's task: several backtests on one stream of estimates. It touches no disk."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....estimators.internal import read_only
from ....strategies import Strategy
from ....strategies.internal import Estimates, Market, SharedSolution, one_blas_thread
from ..._engine.simulation import Simulation
from ..._errors import is_ours
from ..._run import with_report


class Task(NamedTuple):
    strategies: dict[str, Strategy]
    twins: dict[str, int]
    reports: bool


class Outcome(NamedTuple):
    """The files of a run, or else why there are none."""

    name: str
    files: dict[str, bytes] | None
    error: str = ""


def perform(task: Task, market: Market) -> list[Outcome]:
    outcomes: list[Outcome] = []
    running: dict[str, Simulation] = {}

    @contextmanager
    def blamed_on(name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # whatever one combination raises, the others go on
            running.pop(name, None)
            outcomes.append(Outcome(name, None, reason(error)))

    shared = {twins: SharedSolution() for twins in task.twins.values()}
    with Estimates(_as_loaded(market)) as estimates:
        for name, strategy in task.strategies.items():
            with blamed_on(name):
                running[name] = Simulation(strategy, estimates, shared=shared[task.twins[name]])
        wanted = {name: set(simulation.bars) for name, simulation in running.items()}
        for bar in sorted(set().union(*wanted.values())):
            for name in [name for name in running if bar in wanted[name]]:
                with blamed_on(name):
                    running[name].step(bar)
    for name in list(running):
        with blamed_on(name):
            files = running.pop(name).finish()
            outcomes.append(Outcome(name, with_report(files) if task.reports else files))
    return outcomes


def perform_on_one_thread(task: Task, market: Market) -> list[Outcome]:
    with one_blas_thread():
        return perform(task, market)


def reason(error: Exception) -> str:
    return str(error) if is_ours(error) else f"{type(error).__name__}: {error}"


def _as_loaded(market: Market) -> Market:
    """Transport may leave a writable or mapped array, for which kernels would compile again."""
    returns = market.panel.returns
    if type(returns) is np.ndarray and returns.flags.aligned and not returns.flags.writeable:
        return market
    returns = read_only(np.require(returns, requirements=["A"]))
    return replace(market, panel=replace(market.panel, returns=returns))
