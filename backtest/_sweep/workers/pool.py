"""The local worker processes. They can be started before anything numerical is imported."""

import contextlib
import importlib
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from ..._startup import quick_start


def local_pool(jobs: int) -> Any:
    """joblib keeps its workers for the next pool that is made alike."""
    from joblib import Parallel

    return Parallel(jobs, return_as="generator_unordered", batch_size=1, backend="loky")


@contextlib.contextmanager
def workers_starting(jobs: int) -> Iterator[None]:
    """Each worker imports thetafolio while the block runs. Its end waits for them."""
    if jobs in (0, 1):
        yield
        return
    from joblib import delayed, effective_n_jobs

    ready = local_pool(jobs)(delayed(_prepare)() for _ in range(effective_n_jobs(jobs)))
    try:
        yield
    finally:
        with contextlib.suppress(BrokenExecutor):  # the sweep starts new ones
            list(ready)


def _prepare() -> None:
    with quick_start():
        importlib.import_module(".tasks", __package__)
