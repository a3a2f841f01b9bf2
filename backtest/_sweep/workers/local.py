"""Hand tasks to this process or to joblib. Each gives outcomes as they are ready."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor

import pandas as pd

from ....strategies.internal import Market
from ..._store.fingerprints import Fingerprint
from .pool import local_pool, workers_starting
from .tasks import Outcome, Task, perform, perform_on_one_thread

Work = Iterable[tuple[Task, Market]]

_TRIES_ALONE = 2
_DIED = "its worker process died each time; it may be short of memory, so try fewer --jobs"


def in_this_process(work: Work) -> Iterator[Outcome]:
    for task, market in work:
        yield from perform(task, market)


def with_joblib(work: Work, jobs: int) -> Iterator[Outcome]:
    """A worker that dies takes the pool with it, and nobody knows which task was to blame.

    So the combinations that were under way run again one at a time, and then the rest go on.
    """
    waiting = iter(work)
    with workers_starting(jobs):
        # The data is read meanwhile. One kernel is run here too, so that the terminal can say if
        # kernels are being compiled, which it cannot see in the workers.
        if first := list(itertools.islice(waiting, 1)):
            Fingerprint(pd.DataFrame([[0.0]]))
    waiting = itertools.chain(first, waiting)
    while True:
        under_way: dict[int, tuple[Task, Market]] = {}
        try:
            yield from _in_a_pool(waiting, jobs, under_way)
            return
        except BrokenExecutor:
            for task, market in list(under_way.values()):
                for name, strategy in task.strategies.items():
                    yield from _alone(task._replace(strategies={name: strategy}), market, jobs)


def _alone(task: Task, market: Market, jobs: int) -> list[Outcome]:
    for _ in range(_TRIES_ALONE):
        with contextlib.suppress(BrokenExecutor):
            return list(_in_a_pool([(task, market)], jobs, {}))
    return [Outcome(name, None, _DIED) for name in task.strategies]


def _in_a_pool(
    work: Work, jobs: int, under_way: dict[int, tuple[Task, Market]]
) -> Iterator[Outcome]:
    """joblib writes a large array once, and every worker maps that one copy."""
    from joblib import delayed

    def calls() -> Iterator[object]:
        for number, item in enumerate(work):
            under_way[number] = item
            yield delayed(_perform_numbered)(number, *item)

    pool = local_pool(jobs)
    for number, outcomes in pool(calls()):
        del under_way[number]
        yield from outcomes


def _perform_numbered(number: int, task: Task, market: Market) -> tuple[int, list[Outcome]]:
    return number, perform_on_one_thread(task, market)
