"""Keep the compiled code of this package's kernels fresh, and do without it when it is damaged.

numba compiles a kernel's callees and constants into it, but checks only the kernel's own file for
changes. After an upgrade it would go on running the old callee. Here a kernel is keyed on its file
and on every file of the package that this imports, directly or not.

Importing this module gives that cache to each `@njit(cache=True)` in the package, so it must come
before any kernel. Other people's kernels keep numba's own. It builds on numba's internals, which
is why pyproject.toml caps numba's version.

`estimators` and `optimizers` import no other package, so each has this file. A test keeps the two
the same.
"""

# mypy: allow-untyped-calls

import contextlib
import functools
import hashlib
import importlib
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

from .kernel_parts import Kernel

# A pattern and not `ast`, which would add a third of a second to every start.
_RELATIVE_IMPORT = re.compile(r"from (\.+)([\w.]*) import (\([^)]*\)|.*)")
_PACKAGE = __name__.rsplit(".", 3)[0]
_LONGEST_WAIT = 60  # seconds, in case the process that compiles a kernel has been suspended
_turn = contextlib.ExitStack()  # it holds the lock on the kernel that is being compiled


def sources_of(file: Path) -> set[Path]:
    """The file, and all of the package that it imports, directly or not."""
    found, waiting = {file}, [file]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@functools.cache
def _read(file: Path) -> tuple[bytes, frozenset[Path]]:
    """A file's hash and imports. Kept, since a file may change after its code was imported."""
    content = file.read_bytes()
    return hashlib.sha256(content).digest(), frozenset(_imported(file, content.decode()))


def _imported(file: Path, source: str) -> Iterator[Path]:
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        base = file.parents[len(dots) - 1].joinpath(*module.split("."))
        if module and (plain := base.with_suffix(".py")).is_file():
            yield plain
            continue
        # From a folder, a name is a module, a folder, or something that `__init__.py` holds.
        for name in re.findall(r"\w+", re.sub(r"#.*| as \w+", "", names)):
            places = (base / f"{name}.py", base / name / "__init__.py", base / "__init__.py")
            yield from [place for place in places if place.is_file()][:1]


@functools.cache
def _stamp(file: str) -> bytes:
    sources = sources_of(Path(file)) | sources_of(Path(__file__))
    hashes = sorted({_read(source)[0] for source in sources})  # the same from either copy
    return hashlib.sha256(b"".join(hashes)).digest()


class _CheckedFiles(IndexDataCacheFile):
    """Machine code is stored with a checksum, because damaged code would crash the process.

    The checksum covers the stamp too. numba writes its index before the code, so a process that
    is stopped between the two leaves a fresh index that names stale code.
    """

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        super().save(key, (self._checksum(content), content))

    def load(self, key: Any) -> Any:
        if (entry := super().load(key)) is None or entry[0] != self._checksum(entry[1]):
            return None
        if b"_numba_hashsecret" in entry[1]:  # the one symbol that the compiler's imports define
            importlib.import_module("numba.cpython.hashing")
        saved_key, data = pickle.loads(entry[1])
        return data if saved_key == key else None

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + content).digest()

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # unpickling a damaged file can raise anything
            return {}


class _KernelCache(FunctionCache):
    """Whatever goes wrong with the files, the kernel is compiled and the run goes on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _stamp(function.__code__.co_filename)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """If another process is compiling the kernel, wait for that. Or else make others wait."""
        if (found := self._load(sig, target_context)) is not None:
            return found
        from filelock import FileLock

        with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError
            file = Path(self.cache_path, f"{self._impl.filename_base}.lock")
            _turn.enter_context(FileLock(file, timeout=_LONGEST_WAIT))
        return self._load(sig, target_context)

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first load its whole compiler, which takes a quarter of a short run.
            # Compiled code needs only the memory manager.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


class _CachedKernel(Kernel):
    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, _turn:
            return super().compile(sig)


_numbas_enable_caching = Dispatcher.enable_caching


def _enable_caching(self: Any) -> None:
    if not (self.py_func.__module__ or "").startswith(f"{_PACKAGE}."):
        _numbas_enable_caching(self)
        return
    self.__class__ = _CachedKernel
    self.targetoptions["no_cfunc_wrapper"] = True  # only C would call it
    # If neither the package nor the home folder is writable, the kernel goes without a cache.
    with contextlib.suppress(RuntimeError, OSError):
        self._cache = _KernelCache(self.py_func)


Dispatcher.enable_caching = _enable_caching  # type: ignore[method-assign]
