"""Digests of a user's functions and objects, equal in any process if they would act the same.

A pickle will not do: it holds only the name of a function or a class, and its bytes depend on
what happens to be shared in memory. So each value is taken apart, and the digests of its parts
are hashed. A function's parts are its code, its defaults, and the variables that it reads.
"""

import copyreg
import dis
import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel
from sklearn.base import BaseEstimator

# Known by name alone, so that upgrading them does not stop a run from being resumed.
_LIBRARIES = {"numba", "numpy", "pandas", "pydantic", "scipy", "sklearn", "thetafolio"}
_INSTALLED = re.compile(r"[/\\](site|dist)-packages[/\\]")


def is_library(definition: Any) -> bool:
    """Whether a function, class or module belongs to Python, to us or to what we build on."""
    package = _package(definition)
    return package in _LIBRARIES or package in sys.stdlib_module_names


def _package(definition: Any) -> str:
    if isinstance(definition, FunctionType):  # `wraps` overwrites its __module__
        module = definition.__globals__.get("__name__")
    else:
        module = definition.__name__ if inspect.ismodule(definition) else definition.__module__
    return str(module).partition(".")[0]


class Digests:
    """Dated tables count only up to `last_day`, so that they may gain rows as the data does."""

    def __init__(self, last_day: str) -> None:
        self._next_day = pd.Timestamp(last_day) + pd.Timedelta(days=1)
        # By id, with the value itself so that its id is not used again.
        self._known: dict[int, tuple[Any, bytes]] = {}

    def of(self, value: Any) -> bytes:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, bytes):
            return hashlib.sha256(value).digest()
        if type(value) in (str, int, float, complex, bool, type(None)):
            return hashlib.sha256(repr(value).encode()).digest()
        if id(value) not in self._known:
            self._known[id(value)] = value, b"itself"  # for a value that leads back to itself
            self._known[id(value)] = value, self._joined(_parts(value, self))
        return self._known[id(value)][1]

    def _joined(self, parts: Iterable[Any]) -> bytes:
        return hashlib.sha256(b"".join(map(self.of, parts))).digest()

    def past(self, table: pd.DataFrame) -> pd.DataFrame:
        if not isinstance(table.index, pd.DatetimeIndex):
            return table
        return table[table.index.tz_localize(None) < self._next_day].dropna(axis=1, how="all")


@functools.singledispatch
def _parts(value: Any, digests: Digests) -> Iterable[Any]:
    """An object of any other type is what pickle would rebuild it from."""
    if inspect.isfunction(wrapped := inspect.getattr_static(value, "__wrapped__", None)):
        return [type(value), wrapped]  # as under lru_cache or njit, whose state is only a cache
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:  # it holds a lock or a connection, or refuses for reasons of its own
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(recipe, str):
        return [recipe]
    return [type(value), *(list(part) if isinstance(part, Iterator) else part for part in recipe)]


@_parts.register(list)
@_parts.register(tuple)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    return [type(value), *value]


@_parts.register(set)
@_parts.register(frozenset)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    return ["set", *sorted(map(digests.of, value))]


@_parts.register(dict)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    return [type(value), getattr(value, "default_factory", None), *value.items()]


@_parts.register
def _(value: PurePath, digests: Digests) -> Iterable[Any]:
    return [value.as_posix()]


@_parts.register(np.ndarray)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    cells = value.ravel().tolist() if value.dtype.hasobject else value.tobytes()
    return [value.dtype.str, value.shape, cells]


@_parts.register(pd.DataFrame)
@_parts.register(pd.Series)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    table = digests.past(pd.DataFrame(value))
    cells = table.to_numpy()
    if cells.dtype.kind == "f":
        cells = np.where(np.isnan(cells), np.nan, cells)  # NaN has many bit patterns
    return [table.index, table.columns, cells]


@_parts.register(pd.Index)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    if isinstance(value, pd.DatetimeIndex):
        return [value.as_unit("us").asi8]
    return [repr(value.tolist())]


@_parts.register
def _(value: BaseModel, digests: Digests) -> Iterable[Any]:
    fields = type(value).model_fields
    defaults = {name: field.default for name, field in fields.items()}
    return [type(value), _chosen(dict(value), defaults, digests), value.__pydantic_private__]


@_parts.register(BaseEstimator)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    """What it has fitted counts too: a function may hold a trained model."""
    parameters = inspect.signature(type(value)).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    return [type(value), _chosen(vars(value), defaults, digests)]


def _chosen(values: Mapping[str, Any], defaults: Mapping[str, Any], digests: Digests) -> Any:
    """Without those at their defaults, since a later release of a library may add parameters."""
    return {
        name: value
        for name, value in sorted(values.items())
        if name not in defaults or digests.of(value) != digests.of(defaults[name])
    }


@_parts.register
def _(value: type, digests: Digests) -> Iterable[Any]:
    if is_library(value):
        return [_package(value), value.__qualname__]
    # Python and pydantic keep their own records under names like these.
    members = {
        name: member
        for name, member in sorted(vars(value).items())
        if inspect.isfunction(member) or not name.startswith(("__", "_abc_"))
    }
    defaults = {}
    if issubclass(value, BaseModel):
        members = {name: members[name] for name in members if not name.startswith("model_")}
        defaults = {name: field.default for name, field in value.model_fields.items()}
    return [value.__name__, value.__bases__, members, defaults]


@_parts.register
def _(value: property, digests: Digests) -> Iterable[Any]:
    return [value.fget]


@_parts.register(staticmethod)
@_parts.register(classmethod)
def _(value: Any, digests: Digests) -> Iterable[Any]:
    return [value.__func__]


@_parts.register
def _(value: ModuleType, digests: Digests) -> Iterable[Any]:
    return [value.__name__]


@_parts.register
def _(value: CodeType, digests: Digests) -> Iterable[Any]:
    """Without its file and lines, so that comments and moves change nothing."""
    arguments = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
    return [value.co_code, value.co_consts, value.co_names, arguments]


@_parts.register
def _(value: FunctionType, digests: Digests) -> Iterable[Any]:
    if is_library(value):
        return [_package(value), value.__name__, getattr(value, "__wrapped__", None)]
    code = value.__code__
    if value.__doc__ and code.co_consts[:1] == (value.__doc__,):
        code = code.replace(co_consts=(None, *code.co_consts[1:]))
    enclosed = [_content(cell) for cell in value.__closure__ or ()]
    parts = [code, value.__defaults__, value.__kwdefaults__, enclosed, vars(value)]
    # Following the globals of an installed package would lead through all of it, and its caches.
    if not _INSTALLED.search(code.co_filename):
        parts += _variables(value.__globals__, code)
    return parts


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _variables(scope: Mapping[str, Any], code: CodeType) -> Iterator[Any]:
    """The globals that the code reads, and what it reads from modules, as in `helpers.top`."""
    value = None
    for step in _instructions(code):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
            yield (value := scope.get(step.argval))
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD") and inspect.ismodule(value):
            yield (value := None if is_library(value) else vars(value).get(step.argval))
        elif step.opname != "EXTENDED_ARG":
            value = None
