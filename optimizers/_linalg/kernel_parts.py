"""Compile a kernel in about three quarters of numba's usual time.

numba optimises every callee and makes machine code of it, down to `max` and `np.zeros`, and then
does both again within each caller. Here a callee is only a *part*: LLVM's source for it, which is
linked into the kernel that Python calls. That kernel is optimised once, as a whole.

`kernel_cache` applies this, and like that file it is in two packages.
"""

# mypy: allow-untyped-calls

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite.binding import ModuleRef
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime.nrt import rtsys
from numba.core.targetconfig import ConfigStack
from numba.core.types import BooleanLiteral, IntegerLiteral, unliteral

_INHERITED = ("error_model", "fastmath")
_PYTHON_ENTRY = "_ZN7cpython"  # how numba's name begins for a function that Python can call


class _Definitions(ModuleRef):  # type: ignore[misc]
    """A module that hides what it only declares, since numba sets up passes for each function."""

    @property
    def functions(self) -> list[Any]:
        return [function for function in super().functions if not function.is_declaration]


class _Library(JITCodeLibrary):
    """Machine code is made only of a library that Python can call. Any other is a part."""

    _is_part = _has_entry = False  # one that comes from the cache has no source added

    def _optimize_functions(self, module: Any) -> None:
        module.__class__ = _Definitions
        self._has_entry |= any(one.name.startswith(_PYTHON_ENTRY) for one in module.functions)
        self._is_part = not self._has_entry
        super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        if not self._is_part:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if not self._is_part:
            super()._finalize_final_module()
        self._finalized = True


@contextlib.contextmanager
def _in_parts(context: Any) -> Iterator[None]:
    """It holds the compiler's lock, so no other thread's kernel meets these changes."""
    codegen = context.codegen()

    def set_env(name: str, environment: Any) -> None:
        if codegen._engine.get_global_value_address(name):
            type(codegen).set_env(codegen, name, environment)

    with global_compiler_lock:
        rtsys.initialize(context)  # the memory manager needs machine code, though it has no entry
        codegen._library_class, codegen.set_env = _Library, set_env
        try:
            yield
        finally:
            del codegen._library_class, codegen.set_env


class _Part(CPUDispatcher):
    """A kernel as other kernels call it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Or each constant that is passed would have a copy of its own compiled.
        plain = [
            unliteral(x) if isinstance(x, IntegerLiteral | BooleanLiteral) else x for x in args
        ]
        return super().get_call_template(plain, kws)


class Kernel(CPUDispatcher):
    """A kernel as Python calls it."""

    def compile(self, sig: Any) -> Any:
        with _in_parts(self.targetctx):
            return super().compile(sig)

    @property
    def _numba_type_(self) -> Any:
        """The part that a kernel gets when it names this one.

        A callee takes from its caller the options that it leaves open. numba lets the first caller
        settle them for all. Here they follow each caller, whatever the order of compiling.
        """
        caller = ConfigStack.top_or_none()
        taken = str([getattr(caller, x, None) for x in _INHERITED if x not in self.targetoptions])
        parts = vars(self).setdefault("_parts", {})
        if taken not in parts:
            options = self.targetoptions | {"no_cpython_wrapper": True}
            parts[taken] = _Part(self.py_func, self.locals, options)
        return parts[taken]._numba_type_
