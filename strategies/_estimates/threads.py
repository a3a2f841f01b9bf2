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


class Errands:
    """Long compiled calls, made at once or else on a second thread.

    That thread runs almost no Python. Two threads that both do are slower than one, as each short
    compiled call hands the interpreter's lock over and has to wait to get it back.
    """

    def __init__(self, on_a_thread: bool) -> None:
        self._thread = ThreadPoolExecutor(1) if on_a_thread else None
        self._last: Future[Any] | None = None

    def start(self, errand: Callable[[], Item]) -> Callable[[], Item]:
        """Gives a function that waits for the result."""
        if self._thread is None:
            result = errand()
            return lambda: result
        self._last = self._thread.submit(errand)
        return self._last.result

    @property
    def is_busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def close(self) -> None:
        if self._thread is not None:
            self._thread.shutdown()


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
