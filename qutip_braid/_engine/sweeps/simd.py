"""A row of a tile as one value in vector registers, for the compiled kernels.

Numba's own vectoriser cannot keep sums in registers across a loop of unknown length.
LLVM splits a row into whatever registers the processor has. Arrays are of floats, real
and imaginary parts by turns, and no index is checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from .engine import LANES

_FLOATS = 2 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), _FLOATS)
_INT = ir.IntType(32)
_FUSE = ("contract",)


class _Row(types.Type):
    def __init__(self) -> None:
        super().__init__("qutip_braid.Row")


@register_model(_Row)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_ROW = _Row()


def _address(context: Any, builder: Any, signature: Any, args: Any, to: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.bitcast(builder.gep(array.data, [args[1]]), to.as_pointer())


def _shuffled(builder: Any, row: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, _FLOATS), order)
    return builder.shuffle_vector(row, row, mask)


@intrinsic
def zero(typing: Any) -> Any:
    """Return a row of zeros."""
    return _ROW(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return the row that starts at ``array[index]``."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, _VECTOR)
        return builder.load(address, align=8)

    return _ROW(array, types.intp), code


@intrinsic
def store(typing: Any, array: Any, index: Any, row: Any) -> Any:
    """Write a row from ``array[index]`` on."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args, _VECTOR), 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _ROW), code


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to fetch the row at ``array[index]``, which need not exist."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _address(context, builder, signature, args, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [start.type, _INT, _INT, _INT])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for byte in range(0, 8 * _FLOATS + 1, 64):
            line = builder.gep(start, [_INT(byte)])
            builder.call(hint, [line, _INT(0), _INT(2), _INT(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), code


@intrinsic
def add_multiple(typing: Any, total: Any, factor: Any, row: Any) -> Any:
    """Return total + factor · row, for a real factor."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[1], _INT(0))
        factors = _shuffled(builder, first, [0] * _FLOATS)
        product = builder.fmul(factors, args[2], flags=_FUSE)
        return builder.fadd(args[0], product, flags=_FUSE)

    return _ROW(_ROW, types.float64, _ROW), code


@intrinsic
def times_i(typing: Any, row: Any) -> Any:
    """Return i · row."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        swapped = _shuffled(builder, args[0], [k ^ 1 for k in range(_FLOATS)])
        return builder.fmul(swapped, ir.Constant(_VECTOR, [-1.0, 1.0] * LANES))

    return _ROW(_ROW), code
