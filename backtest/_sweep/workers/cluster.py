"""Hand tasks to a Dask cluster, and stop promptly if it cannot do them.

Dask hangs if a scheduler or a worker cannot unpickle what it is sent. So tasks and markets travel
as bytes, with a function that needs nothing of ours until it has checked the worker.
"""

import contextlib
import itertools
import pickle
import platform
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from ..._errors import BacktestError
from ..._store.folder import StoppedError
from .build import build
from .local import Work
from .tasks import Outcome, perform_on_one_thread, reason

_CONNECT_SECONDS = 10
# Long enough for a worker to start, or to be restarted after a crash.
_WORKER_WAIT_SECONDS = 30
_CHECK_SECONDS = 10
_POLL_SECONDS = 1


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise BacktestError(
            "--scheduler needs Dask; in thetafolio's folder, run: pip install '.[cluster]'"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BacktestError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from None


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._address = client, client.scheduler.address
        self._checked = _checked_call(build())
        self._require_fit_workers()

    def slots(self) -> int:
        """How many tasks the workers take at once. It waits a while if there are none."""
        deadline = time.monotonic() + _WORKER_WAIT_SECONDS
        while not (count := sum(self._threads().values())):
            if time.monotonic() > deadline:
                raise StoppedError(
                    f"{self._address} has had no worker for {_WORKER_WAIT_SECONDS} seconds; "
                    f"run `dask worker {self._address}`, and go on with --resume"
                )
            time.sleep(_POLL_SECONDS)
        return count

    def perform(self, work: Work) -> Iterator[Outcome]:
        """A few tasks for each worker are in flight, so that finished runs do not pile up."""
        submitted = self._submit(work)
        names = dict(itertools.islice(submitted, 1))
        while names:
            names.update(itertools.islice(submitted, max(2 * self.slots() - len(names), 0)))
            for future in self._finished(list(names), _POLL_SECONDS, "FIRST_COMPLETED"):
                yield from self._outcomes(future, names.pop(future))
                future.release()
                names.update(itertools.islice(submitted, 0 if names else 1))

    def _outcomes(self, future: Any, names: list[str]) -> list[Outcome]:
        try:
            answer = self._fetched(future)
        except StoppedError:
            raise
        except Exception as error:
            self._threads()  # it is no fault of the task if the scheduler is gone
            return [Outcome(name, None, reason(error)) for name in names]
        if isinstance(answer, str):
            raise _unfit(answer)
        return list(answer)

    def _fetched(self, future: Any) -> Any:
        """If a worker dies with its answer, Dask waits for ever for another to work it out."""
        seconds = _POLL_SECONDS
        while future.status != "error":
            with contextlib.suppress(TimeoutError):
                return future.result(seconds)
            self.slots()
            seconds *= 2  # the answer may only be large
        return future.result()

    def _submit(self, work: Work) -> Iterator[tuple[Any, list[str]]]:
        from cloudpickle import dumps

        client, sent, shared = self._client, None, None
        for task, market in work:
            if market is not sent:
                # As a task, and not scattered, the scheduler can send it again if its workers die.
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    sent, shared = market, client.submit(bytes, dumps(market), pure=False)
            call = dumps((perform_on_one_thread, task))
            yield client.submit(self._checked, call, shared, pure=False), list(task.strategies)

    def _require_fit_workers(self) -> None:
        """Python comes first, since a function cannot be sent to another version of it."""
        self.slots()
        ours = platform.python_version_tuple()[:2]
        for worker, version in self._ask(platform.python_version_tuple):
            if tuple(version[:2]) != ours:
                theirs = ".".join(version[:2])
                raise _unfit(f"{worker} runs Python {theirs}, and this machine {'.'.join(ours)}")
        for _, complaint in self._ask(self._checked):
            if complaint:
                raise _unfit(complaint)

    def _ask(self, question: Callable[[], Any]) -> list[tuple[str, Any]]:
        """The answers that come in time. A busy worker is checked with its first task instead."""
        asked = {
            self._client.submit(question, workers=[worker], pure=False): worker
            for worker in self._threads()
        }
        self._finished(list(asked), _CHECK_SECONDS, "ALL_COMPLETED")
        answers = []
        for one in asked:
            if one.status == "finished":
                with contextlib.suppress(TimeoutError):  # its worker has died since
                    answers.append((asked[one], one.result(_CHECK_SECONDS)))
        return answers

    def _finished(self, futures: list[Any], seconds: float, when: str) -> list[Any]:
        from distributed import wait

        with self._client.as_current(), contextlib.suppress(TimeoutError, CancelledError):
            wait(futures, seconds, when)
        return [future for future in futures if future.done()]

    def _threads(self) -> dict[str, int]:
        with contextlib.suppress(OSError, CancelledError):
            if self._client.status == "running":
                return dict(self._client.nthreads())
        raise StoppedError("the Dask scheduler is gone; start it again, and go on with --resume")


def _unfit(complaint: str) -> StoppedError:
    return StoppedError(
        f"the Dask worker {complaint}. Install the same Python and thetafolio on every machine, "
        "restart the workers, and go on with --resume"
    )


def _checked_call(wanted: str) -> Callable[..., Any]:
    """A nested function is pickled whole, so it runs even where thetafolio is missing."""
    module = build.__module__

    def run_backtests(call: bytes = b"", market: bytes = b"") -> Any:
        """The outcomes, or as text why this worker cannot be used."""
        import importlib

        from distributed import get_worker

        try:
            if (found := importlib.import_module(module).build()) != wanted:
                return f"{get_worker().address} has {found}, and this machine has {wanted}"
            if not call:
                return None
            (perform, task), loaded = pickle.loads(call), pickle.loads(market)
        except Exception as error:
            return f"{get_worker().address} cannot load thetafolio or the strategy ({error!r})"
        return perform(task, loaded)

    return run_backtests
