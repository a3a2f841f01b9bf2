"""The type of a decorator that compiles a function and keeps its signature."""

from typing import Protocol, TypeVar

_Function = TypeVar("_Function")


class Compiler(Protocol):
    def __call__(self, function: _Function, /) -> _Function: ...
