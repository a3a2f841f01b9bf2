"""Estimates for different dates are independent, so costly ones are made on several cores."""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")

_AHEAD = 2  # items in hand for each thread


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def one_blas_thread() -> Iterator[int]:
    """Gives the number of threads that BLAS was allowed, which the caller may use in its place.

    On matrices this small, the pools of NumPy and SciPy spin against each other and run many times
    slower than one thread.
    """
    # Other packages may load a BLAS of their own that was built without threads.
    allowed = max((pool["num_threads"] for pool in _blas().info()), default=os.cpu_count() or 1)
    with _blas().limit(limits=1):
        yield allowed


def made_ahead(make: Callable[[], Item], on_a_thread: bool) -> Generator[Item, None, None]:
    """What one call of `make` after another gives. A second thread keeps a few in hand."""
    while not on_a_thread:
        yield make()
    thread = ThreadPoolExecutor(1)
    try:
        waiting = deque(thread.submit(make) for _ in range(2 * _AHEAD))
        while True:
            waiting.append(thread.submit(make))
            yield waiting.popleft().result()
    finally:
        thread.shutdown(cancel_futures=True)


def in_turns(
    make: Callable[[Sequence[int]], Iterator[Item]], bars: Sequence[int], most_threads: int
) -> Generator[Item, None, None]:
    """What `make(bars)` gives, with thread j of m making bars j, j + m, j + 2m, ..."""
    count = min(most_threads, len(bars))
    with contextlib.ExitStack() as stack:
        if count < 2:
            yield from make(bars)
            return
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(count)]
        streams = [make(bars[first::count]) for first in range(count)]
        waiting: deque[Future[Item]] = deque()
        for turn in range(len(bars)):
            waiting.append(threads[turn % count].submit(streams[turn % count].__next__))
            if len(waiting) > _AHEAD * count:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
