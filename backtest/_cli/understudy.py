"""While kernels compile, a second process compiles those that the run will need later.

A run needs its estimator's kernels first, then its objective's and the ledger's. The second process
starts from the other end, by rehearsing on made-up returns. All that passes back is the kernel
cache, so a rehearsal that fails or guesses wrong only fails to save time.

This file imports no numerical library, so that the two processes can do their imports together.
"""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from ...strategies import Strategy

# -P keeps the current folder from hiding a library.
_COMMAND = (
    *(sys.executable, "-P", "-c"),
    "from thetafolio.backtest._startup import quick_start\n"
    f"with quick_start():\n  from {__package__}.rehearsal import main\n  main()",
)


class Understudy:
    """It starts at once if the cache is empty, or else when a kernel is first compiled."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._is_cued = False

    def __enter__(self) -> Self:
        if _cache_is_empty():
            self._process = _start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._process:
            with self._process as process:
                process.kill()

    @contextlib.contextmanager
    def rehearsing(self, strategy: "Strategy") -> Iterator[None]:
        from numba.core import event

        cue = self._cue

        class Compiling(event.Listener):
            def on_start(self, compiling: Any) -> None:
                if compiling.data["dispatcher"].stats.cache_path:
                    cue(strategy)

            def on_end(self, _: object) -> None:
                pass

        with event.install_listener("numba:compile", Compiling()):
            yield

    def _cue(self, strategy: "Strategy") -> None:
        from .rehearsal import outline

        if self._is_cued:
            return
        self._is_cued, self._process = True, self._process or _start()
        if self._process and self._process.stdin:
            with contextlib.suppress(OSError), self._process.stdin as pipe:
                pipe.write(json.dumps(outline(strategy)).encode())


def _cache_is_empty() -> bool:
    """A quick guess. Every run uses a kernel of `_store`."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parents[1] / "_store")
    try:
        is_writable = os.access(folder, os.W_OK) or not folder.exists()
        return is_writable and not any(folder.glob("*/*.nbi"))
    except OSError:
        return False


def _start() -> subprocess.Popen[bytes] | None:
    from joblib import cpu_count

    if cpu_count() < 2:
        return None
    nowhere = subprocess.DEVNULL
    try:
        return subprocess.Popen(_COMMAND, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
    except OSError:
        return None
