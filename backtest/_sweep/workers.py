"""Hand tasks to this process, to joblib or to Dask. Each gives outcomes as they are ready."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from ...strategies.internal import Market
from .._errors import BacktestError
from .tasks import Outcome, Task, perform, perform_on_one_thread, reason

Work = Iterable[tuple[Task, Market]]

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60


def in_this_process(work: Work) -> Iterator[Outcome]:
    for task, market in work:
        yield from perform(task, market)


def with_joblib(work: Work, jobs: int) -> Iterator[Outcome]:
    """joblib writes a large array once, and every worker maps that one copy."""
    from joblib import Parallel, delayed

    pool = Parallel(jobs, return_as="generator_unordered", batch_size=1, backend="loky")
    for outcomes in pool(delayed(perform_on_one_thread)(*item) for item in work):
        yield from outcomes


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BacktestError(
            "--scheduler needs Dask; in thetafolio's folder, run: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BacktestError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
    except TimeoutError:
        client.close()
        raise BacktestError(f"{address} has no worker; run `dask worker {address}`") from None
    return client


def with_dask(work: Work, client: Any) -> Iterator[Outcome]:
    """A few tasks for each worker are in flight, so that finished runs do not pile up."""
    from distributed import as_completed

    names: dict[str, list[str]] = {}
    submitted = _submit(work, client, names)
    futures = as_completed(loop=client.loop)
    while True:
        room = 2 * max(sum(client.nthreads().values()), 1) - len(names)
        futures.update(list(itertools.islice(submitted, max(room, 0))))
        if not names:
            return
        future = next(futures)
        try:
            outcomes = future.result()
        except Exception as error:
            if client.status != "running":
                raise BacktestError("the Dask scheduler is gone; go on with --resume") from None
            outcomes = [Outcome(name, None, reason(error)) for name in names[future.key]]
        del names[future.key]
        future.release()
        yield from outcomes


def _submit(work: Work, client: Any, names: dict[str, list[str]]) -> Iterator[Any]:
    sent, shared = None, None
    for task, market in work:
        if market is not sent:
            # As a task, and not scattered, the scheduler can send it again if its workers die.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent, shared = market, client.submit(_itself, market, pure=False)
        future = client.submit(_perform_packed, _Packed(task), shared, pure=False)
        names[future.key] = list(task.strategies)
        yield future


class _Packed:
    """Dask would look inside a tuple for tasks of its own."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _perform_packed(packed: _Packed, market: Market) -> list[Outcome]:
    return perform_on_one_thread(packed.task, market)


def _itself(market: Market) -> Market:
    return market
