"""A number type for compiled code, which holds one value for each of `WIDTH` points.

It lives in the processor's vector registers, whatever their size. So a formula for one point serves
many, and gives each the same digits however many are asked for. Numba does not see a change to this
file in what it has kept of the others: touch those too.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import factorial, log
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 32
FARTHEST = 700.0  # exp(−s) is taken for zero past this, a little before it would underflow
TAYLOR = tuple(1 / factorial(k) for k in range(12, -1, -1))
# In two parts, so that whole multiples of the first are exact.
LOG_TWO = 6.93147180369123816490e-01, 1.90821492927058770002e-10
ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the lowest bits

Lanes = Any  # there are none outside compiled code
Function = Callable[..., Any]
_REALS, _BITS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(partial(models.PrimitiveModel, be_type=_REALS))
inlined: Callable[[Function], Function] = njit(inline="always")
_intrinsic: Callable[[Function], Function] = intrinsic


def compiled(function: Function) -> Function:
    """It frees Python's lock, and is kept on disk if there is a place."""
    found = njit(nogil=True, error_model="numpy")(function)
    with suppress(RuntimeError):
        found.enable_caching()
    return found


def _unary(emit: Function) -> Function:
    """A function of `Lanes`, from what emits its instructions."""
    return _intrinsic(lambda context, a: _typed(emit, a))


def _binary(emit: Function) -> Function:
    return _intrinsic(lambda context, a, b: _typed(emit, a, b))


def _typed(emit: Function, *kinds: types.Type) -> tuple[Any, Function]:
    """A plain number fills all the lanes."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return emit(builder, *(v if v.type == _REALS else _repeated(builder, v) for v in values))

    return _LANES(*(kind if kind == _LANES else types.float64 for kind in kinds)), generate


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(_REALS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _of_llvm(name: str, builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    kind, name = ir.FunctionType(_REALS, [_REALS]), f"llvm.{name}.v{WIDTH}f64"
    return builder.call(get_or_insert_function(builder.module, kind, name), [value])


def _arithmetic(operation: Function, instruction: Function) -> None:
    apply = _binary(partial(instruction, flags=["contract"]))
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


_arithmetic(operator.add, ir.IRBuilder.fadd)
_arithmetic(operator.sub, ir.IRBuilder.fsub)
_arithmetic(operator.mul, ir.IRBuilder.fmul)
_arithmetic(operator.truediv, ir.IRBuilder.fdiv)
filled = _unary(lambda builder, value: value)
absolute, sqrt = _unary(partial(_of_llvm, "fabs")), _unary(partial(_of_llvm, "sqrt"))


@_binary
def _unless_far(builder: ir.IRBuilder, value: ir.Value, s: ir.Value) -> ir.Value:
    is_far = builder.fcmp_ordered(">", s, _REALS([FARTHEST] * WIDTH))
    return builder.select(is_far, _REALS(None), value)


@_unary
def _power_of_two(builder: ir.IRBuilder, rounded: ir.Value) -> ir.Value:
    """2ᵏ, from `ROUNDER` + k."""
    biased = builder.add(builder.bitcast(rounded, _BITS), _BITS([1023] * WIDTH))
    return builder.bitcast(builder.shl(biased, _BITS([52] * WIDTH)), _REALS)


@inlined
def decayed(value: Lanes, s: Lanes) -> Lanes:
    """`value` times exp(−s) for s ≥ 0, as 2ᵏ exp(r) with |r| ≤ ½ log 2."""
    rounded = ROUNDER - s * (1 / log(2))
    halvings = ROUNDER - rounded
    r = halvings * LOG_TWO[0] - s + halvings * LOG_TWO[1]
    series = filled(TAYLOR[0])
    for coefficient in TAYLOR[1:]:
        series = series * r + coefficient
    return _unless_far(series * _power_of_two(rounded) * value, s)


def _address(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.bitcast(builder.gep(array.data, [values[1]]), _REALS.as_pointer())


@_intrinsic
def load(context: Any, array: Any, start: Any) -> Any:
    """`WIDTH` values of a contiguous array, from a flat index on. Nothing is checked."""
    return _LANES(array, types.intp), lambda *at: at[1].load(_address(*at), align=8)


@_intrinsic
def store(context: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.none(array, types.intp, _LANES), generate


def padded(A: np.ndarray) -> np.ndarray:
    """Contiguous and writable, with columns of zeros to fill its last lanes."""
    if not (lacking := -A.shape[1] % WIDTH):
        return np.require(A, float, ("C", "W"))
    found = np.zeros((len(A), A.shape[1] + lacking))
    found[:, :-lacking] = A
    return found


def tile(rows: int) -> np.ndarray:
    """Room for so many `Lanes`, which starts on a line of the cache."""
    room = np.empty(rows * WIDTH + 8)
    return room[-room.ctypes.data // 8 % 8 :]
