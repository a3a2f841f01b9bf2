"""As many floats as fit in one of the processor's registers, as one value inside kernels.

The loops over a Gram matrix are too short for the compiler's own vectoriser, which spends half
of their time on set-up and remainders.
Nothing here checks bounds: rows must come from `padded`.
"""

# mypy: allow-untyped-calls

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .arrays import Floats

_CACHE_LINE = 8  # in floats
# A value that is wider than a register takes two. The kernels then run out of them, and are slowed
# by more than half. numba keeps compiled code apart for each kind of processor.
_FEATURES = vars(config)["CPU_FEATURES"]
WIDTH = 8 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 4
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


def padded(*shape: int) -> Floats:
    """Return zeros that start on a cache line, with each length raised to whole lines."""
    shape = tuple(-(-length // _CACHE_LINE) * _CACHE_LINE for length in shape)
    size = math.prod(shape)
    buffer = np.zeros(size + _CACHE_LINE)
    offset = -buffer.__array_interface__["data"][0] // 8 % _CACHE_LINE
    return buffer[offset : offset + size].reshape(shape)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("thetafolio.lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


class _PlainLanes(np.ndarray[Any, Any]):
    """Lanes are values: after `a = b`, adding to a must leave b as it was."""

    def __iadd__(self, other: Any) -> Any:  # type: ignore[misc]
        return self + other

    def __isub__(self, other: Any) -> Any:  # type: ignore[misc]
        return self - other


def _instruction(plain: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """`plain` does the same in numpy, and stands in where NUMBA_DISABLE_JIT is set."""
    return lambda typer: plain if vars(config)["DISABLE_JIT"] else intrinsic(typer)


def _stretch(array: Floats, index: Any) -> Floats:
    *row, start = np.atleast_1d(index)
    return array[tuple(row)][start : start + WIDTH]  # type: ignore[no-any-return]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    index = cgutils.unpack_tuple(builder, arguments[1]) if kind.ndim > 1 else [arguments[1]]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@_instruction(lambda array, index: _stretch(array, index).copy().view(_PlainLanes))
def load(_: Any, array: Any, index: Any) -> Any:
    """WIDTH entries of a row from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _LANES(array, index), emit


@_instruction(lambda array, index, lanes: np.copyto(_stretch(array, index), lanes))
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write WIDTH entries of a row from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, index, lanes), emit


@_instruction(lambda value: np.full(WIDTH, value, float).view(_PlainLanes))
def spread(_: Any, value: Any) -> Any:
    """A number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = _VECTOR(None)
        for lane in range(WIDTH):
            lanes = builder.insert_element(lanes, arguments[0], ir.IntType(32)(lane))
        return lanes

    return _LANES(types.float64), emit


@_instruction(lambda lanes: np.asarray(lanes).sum())
def total(_: Any, lanes: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        name = f"llvm.vector.reduce.fadd.v{WIDTH}f64"
        add = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(add, [ir.DoubleType()(-0.0), arguments[0]], fastmath=("reassoc",))

    return types.float64(lanes), emit


@_instruction(lambda left, right: (left < right).astype(float))
def below(_: Any, left: Any, right: Any) -> Any:
    """1 where left < right, and 0 elsewhere."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered("<", *arguments), _VECTOR)

    return _LANES(left, right), emit


def _define(instruction: str, *operations: Any) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))

    for operation in operations:
        type_callable(operation)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
        lower_builtin(operation, _LANES, _LANES)(emit)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul)
_define("fdiv", operator.truediv)
